description: Strong risk aversion to holding a stock
T: 1
state:
  s: {start: 100, drift: 0.06 * s, diffusion: 0.25 * s}
position: s - 100
risk: entropic(0.15)
