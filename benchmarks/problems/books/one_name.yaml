description: Three trades with three expiries on one stock
T: 1
params: {sigma: 0.25, theta: 0.03}
state:
  s: {start: 100, drift: 0.02 * s, diffusion: sigma * s}
position:
  sold put: -2 * max(95 - s, 0)
  bought put: at(max(90 - s, 0), 0.4)
  sold spread: -at(clip(s - 105, 0, 15), 0.73)
risk: entropic(theta)
reference:
  y0: 21.14972
  source: quadrature or Sobol points
