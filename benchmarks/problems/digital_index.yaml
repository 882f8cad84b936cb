description: Cash-or-nothing call on an index at 2,500, for one month
T: 1 / 12
state:
  s: {start: 2500, drift: 0.03 * s, diffusion: 0.18 * s}
terminal: 1000 * (s > 2550)
risk: discounted(0.03)
