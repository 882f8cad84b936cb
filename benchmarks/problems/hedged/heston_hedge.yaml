description: A sold call under Heston, hedged once a day at a cost of 0.2% of what is traded
T: 0.08
state:
  s: {start: 1, drift: 0, diffusion: 'sqrt(max(v, 0)) * s'}
  v: {start: 0.04, drift: 0.04 - v, diffusion: '0.2 * sqrt(max(v, 0))'}
correlation: -0.7
hedge: {with: s, at: {from: 0, to: 0.076, count: 20}, cost: 0.002}
position: -max(s - 1, 0)
risk: entropic(50)
