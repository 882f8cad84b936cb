description: Entropic risk of a sold note that pays for each month that ends within a range
T: 1
params:
  months: {from: 1 / 12, to: 1, count: 12}
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
position: -sum(at(90 < s < 115, months))
risk: entropic(0.2)
