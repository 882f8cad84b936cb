description: The published ERL² beside sig_paper, dbdp and sig
figure: table
caption: >-
  The published ERL² beside the measured mean and standard deviation. sig_paper and sig use M = 8192
  and N = 500, and dbdp the paper's N = 100 and batches of 1024. The paper prints θ = 0.3 for an
  error that θ = 0.1 gives. Seconds are those of one run on one core.
jobs:
  - {problem: linear, solver: sig_paper, runs: 50}
  - {problem: linear, solver: dbdp, runs: 4}
  - {problem: linear, solver: sig, runs: 10, solver.M: 8192, solver.N: 500}
  - {problem: entropic, problem.params.theta: [0.1, 0.3], solver: sig_paper, runs: 50}
  - {problem: entropic, problem.params.theta: [0.1, 0.3], solver: dbdp, runs: 4}
  - {problem: entropic, problem.params.theta: [0.1, 0.3], solver: sig, runs: 10, solver.M: 8192, solver.N: 500}
  - {problem: cir, solver: sig_paper, runs: 50}
  - {problem: cir, solver: dbdp, runs: 4}
  - {problem: cir, solver: sig, runs: 10, solver.M: 8192, solver.N: 500}
published:
  linear: {sig_paper: 0.013, dbdp: 0.033}
  entropic: {sig_paper: 0.073, dbdp: 0.077}
  cir: {sig_paper: 0.005, dbdp: 0.011}
