description: Three wavy trades under a strong entropic measure (an example of Chassagneux and Richou)
T: 1
state:
  x: {size: 3, start: 1, drift: 0, diffusion: x}
position: -3 * sum(sin(x)^2)
risk: entropic(5)
reference:
  y0: 7.514947
  source: quadrature or Sobol points
