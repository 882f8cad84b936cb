description: Five-year put under Heston's model, with a variance that reaches zero
T: 5
noise: 2
state:
  s: {start: 1, drift: 0, diffusion: ["sqrt(max(v, 0)) * s", 0]}
  v:
    start: 0.09
    drift: 1.2 * (0.06 - v)
    diffusion: ["-0.6 * 0.7 * sqrt(max(v, 0))", "0.8 * 0.7 * sqrt(max(v, 0))"]
terminal: max(1 - s, 0)
risk: expectation()
