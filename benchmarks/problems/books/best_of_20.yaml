description: Call on the best of twenty stocks, with nine exercise dates
T: 3
dates: 9
state:
  s: {size: 20, start: 100, drift: -0.05 * s, diffusion: 0.2 * s}
terminal: max(max(s) - 100, 0)
obstacle: max(max(s) - 100, 0)
risk: discounted(0.05)
reference:
  y0: 51.77
  source: a regression policy on the sorted prices, to 0.03
