description: Down-and-out call on a stock with a cash dividend
T: 1
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
events:
  - at: 0.4
    set: {s: s - 5}
terminal: max(s - 100, 0) * (running_min(s) > 85)
risk: discounted(0.04)
