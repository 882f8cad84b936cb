description: A sold call, hedged once a day at a cost of 0.2% of what is traded
T: 0.08
state:
  s: {start: 1, drift: 0, diffusion: 0.2 * s}
hedge: {with: s, at: {from: 0, to: 0.076, count: 20}, cost: 0.002}
position: -max(s - 1, 0)
risk: entropic(50)
reference: {y0: 0.02561544, source: the distortion formula or dynamic programming}
