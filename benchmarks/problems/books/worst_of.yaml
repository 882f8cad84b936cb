description: A sold put on the worst of four correlated stocks
T: 1.5
params:
  vol: [0.2, 0.25, 0.3, 0.35]
state:
  s: {size: 4, start: 100, drift: 0.03 * s, diffusion: vol * s}
correlation:
  - [1, 0.6, 0.3, -0.1]
  - [0.6, 1, 0.5, 0.2]
  - [0.3, 0.5, 1, 0.4]
  - [-0.1, 0.2, 0.4, 1]
position: -max(90 - min(s), 0)
risk: entropic(0.05)
reference:
  y0: 24.19966
  source: quadrature or Sobol points
