description: The right to exchange one of two correlated stocks for the other
T: 5
noise: 2
state:
  a: {start: 1.1, drift: 0, diffusion: [0.3 * a, 0]}
  b: {start: 1, drift: 0, diffusion: [0.12 * b, 0.16 * b]}
terminal: max(a - b, 0)
risk: expectation()
