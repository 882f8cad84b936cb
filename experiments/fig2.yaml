description: Linear BSDE, one realisation by SIG-BSDE and DBDP
figure: realisation
caption: >-
  Linear BSDE: one realisation of Y against the exact solution. SIG-BSDE and DBDP are shown on the
  same Brownian path, each with the ERL² of its run.
jobs:
  - {problem: linear, solver: [sig_paper, dbdp]}
