description: Entropic risk, the histogram of ERL²
figure: histogram
caption: >-
  Entropic risk measure: ERL² of SIG-BSDE over independent runs. The paper gives a mean of 0.073 and
  a standard deviation of 0.011, which θ = 0.1 matches. At the printed θ = 0.3, runs that blow up
  are counted and left out.
jobs:
  - {problem: entropic, problem.params.theta: [0.1, 0.3], solver: sig_paper, runs: 50}
