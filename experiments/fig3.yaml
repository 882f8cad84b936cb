description: Linear BSDE, the histogram of ERL²
figure: histogram
caption: >-
  Linear BSDE: ERL² of SIG-BSDE over independent runs. The paper gives a mean of 0.013 and a
  standard deviation of 0.004. It does not state β; 0.4 is inferred.
jobs:
  - {problem: linear, solver: sig_paper, runs: 50}
