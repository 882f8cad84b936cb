description: Entropic risk, one realisation by SIG-BSDE and DBDP
figure: realisation
caption: >-
  Entropic risk measure: one realisation of Y against the exact solution. SIG-BSDE and DBDP are
  shown on the same Brownian path, each with the ERL² of its run. θ = 0.1 matches the published
  error. At the printed θ = 0.3 some runs blow up; they are counted, and the first that does not is
  shown.
jobs:
  - {problem: entropic, problem.params.theta: [0.1, 0.3], solver: sig_paper, runs: 50}
  - {problem: entropic, problem.params.theta: [0.1, 0.3], solver: dbdp}
