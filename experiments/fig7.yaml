description: AIR's training loss and learned rate
figure: training
caption: >-
  AIR: the training loss, and the predicted β against y for r = 0 and R = 1. The optimal rate is R
  where y < 0, and r elsewhere.
jobs:
  - {problem: ambiguous, solver: air}
