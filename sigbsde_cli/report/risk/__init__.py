"""index.html: the page of one run. Start at `page.py`."""
