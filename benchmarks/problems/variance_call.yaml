description: Call on a square-root state that reaches zero
T: 3
state:
  v: {start: 0.04, drift: 1.5 * (0.04 - v), diffusion: "0.6 * sqrt(max(v, 0))"}
terminal: max(v - 0.05, 0)
risk: expectation()
