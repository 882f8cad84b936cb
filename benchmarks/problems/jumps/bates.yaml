description: Put under Heston's model with jumps
T: 1
state:
  s: {start: 1, drift: -0.5 * (exp(-0.1 + 0.01 / 2) - 1) * s, diffusion: sqrt(v) * s}
  v: {start: 0.04, drift: 2 * (0.05 - v), diffusion: 0.3 * sqrt(v)}
correlation: -0.6
events:
  - rate: 0.5
    draw: {j: "normal(-0.1, 0.1)"}
    set: {s: s * exp(j)}
terminal: max(1 - s, 0)
risk: expectation()
