description: Bermudan call on the better of two stocks
T: 3
dates: 9
state:
  s: {size: 2, start: 100, drift: -0.05 * s, diffusion: 0.2 * s}
terminal: max(max(s) - 100, 0)
obstacle: max(max(s) - 100, 0)
risk: discounted(0.05)
