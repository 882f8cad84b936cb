description: A sold put on an asset that is not traded, hedged all the time with a correlated one
T: 1
state:
  s: {start: 100, drift: 0.12 * s, diffusion: 0.3 * s}
  index: {start: 100, drift: 0.1 * index, diffusion: 0.25 * index}
correlation: 0.75
hedge: {with: index}
position: -max(100 - s, 0)
risk: entropic(0.5)
reference: {y0: 37.9973, source: the distortion formula or dynamic programming}
