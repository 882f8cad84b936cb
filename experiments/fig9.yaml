description: CIR rate, one realisation by SIG-BSDE and DBDP
figure: realisation
caption: >-
  CIR risk measure: one realisation of Y against the exact solution. SIG-BSDE and DBDP are shown on
  the same Brownian path, each with the ERL² of its run.
jobs:
  - {problem: cir, solver: [sig_paper, dbdp]}
