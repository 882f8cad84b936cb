description: Risk under an ambiguous rate, against fixed rates
figure: comparison
caption: >-
  One realisation of the risk ρₜ(X) of X = B(T) under a rate that is only known to lie in [0, 1],
  against the risk ρₜ(X, β) under each fixed rate β, by finite differences. The first is never below
  the others.
jobs:
  - {problem: ambiguous, solver: air}
  - {problem: ambiguous, solver: pde, problem.risk: [discounted(0), discounted(0.5), discounted(1)]}
