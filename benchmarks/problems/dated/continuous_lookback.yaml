description: Floating-strike lookback put, watched all the time
T: 1
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
terminal: running_max(s) - s
risk: discounted(0.04)
