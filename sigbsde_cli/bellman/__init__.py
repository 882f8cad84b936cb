"""One step of the Bellman equation, and the parts that it joins. Start at `step.py`."""
