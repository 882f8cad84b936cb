description: A sold note that pays coupons, ends early above 100 and shares the loss below 70
T: 2
params:
  sigma: 0.3
  reviews: {from: 0.25, to: 2, count: 8}
state:
  s: {start: 100, drift: 0.04 * s, diffusion: sigma * s}
  alive: {start: 1}
events:
  - at: reviews
    pay: -alive * (2.5 * (s >= 70) + 100 * (s >= 100))
    set: {alive: alive * (s < 100)}
position: -alive * where(s >= 70, 100, s)
risk: entropic(0.02)
reference:
  y0: 102.6703
  source: a closed form, a fine lattice or Riccati equations
