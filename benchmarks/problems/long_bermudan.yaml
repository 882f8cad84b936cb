description: Ten-year put with quarterly exercise
T: 10
dates: 40
state:
  s: {start: 1, drift: 0.04 * s, diffusion: 0.35 * s}
terminal: max(1.1 - s, 0)
obstacle: max(1.1 - s, 0)
risk: discounted(0.04)
