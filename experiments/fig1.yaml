description: The architecture of AIR's network
figure: network
caption: >-
  The network φ of Algorithm 3, as solver=air is configured. It reads y and the bounds r and R, and
  its output is clamped to them to give the rate β.
jobs:
  - {problem: ambiguous, solver: air}
