description: Call on the maximum of 24 monthly prices
T: 2
dates: 24
state:
  s: {start: 2500, drift: 0.03 * s, diffusion: 0.3 * s}
terminal: max(running_max(s) - 2800, 0)
risk: discounted(0.03)
