description: Ten drifts, each in doubt by itself
T: 1
state:
  x: {size: 10, start: 0, drift: 0, diffusion: 1}
terminal: mean(cos(x))
driver: 0.5 * sum(abs(z))
reference: {y0: 0.7559471, source: finite differences in one state}
