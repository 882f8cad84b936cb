description: Down-and-out call on a stock that may fall by a tenth
T: 1
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
events:
  - rate: 1
    set: {s: s * exp(-0.1)}
terminal: max(s - 95, 0) * (running_min(s) > 100 * exp(-0.25))
risk: discounted(0.04)
