description: Linear BSDE, ERL² against the number of paths
figure: convergence
caption: >-
  Linear BSDE: the mean ERL² of SIG-BSDE against the number of paths M, with the slope fitted over
  the larger M.
jobs:
  - {problem: linear, solver: sig_paper, runs: 50, solver.M: [16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192]}
