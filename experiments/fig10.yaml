description: CIR rate, the histogram of ERL²
figure: histogram
caption: >-
  CIR risk measure: ERL² of SIG-BSDE over independent runs. The paper gives a mean of 0.005 and a
  standard deviation of 0.00048.
jobs:
  - {problem: cir, solver: sig_paper, runs: 50}
