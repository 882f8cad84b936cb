description: Up-and-out call, watched on 25 dates
T: 0.5
dates: 25
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
terminal: max(s - 95, 0) * (running_max(s) < 125)
risk: discounted(0.04)
