description: Put that dies if the stock is above 115 at any time of the second half year
T: 1
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
terminal: max(110 - s, 0) * (running_max(where(t >= 0.5, s, 0)) < 115)
risk: discounted(0.04)
