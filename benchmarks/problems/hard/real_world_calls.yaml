description: Ten calls, priced on real-world paths by a linear driver
T: 2
state:
  s: {size: 10, start: 100, drift: 0.08 * s, diffusion: 0.2 * s}
terminal: sum(max(s - 100, 0))
driver: -0.02 * y - 0.3 * sum(z)
reference: {y0: 130.9566, source: closed form}
