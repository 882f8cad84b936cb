description: Call on the geometric average of twelve monthly fixings
today: 2027-01-04
T: 2027-12-15
params:
  r: 0.05
  sigma: 0.3
  fixings: {from: 2027-01-15, to: 2027-12-15, every: 1 month}
state:
  s: {start: 100, drift: r * s, diffusion: sigma * s}
terminal: max(exp(mean(at(log(s), fixings))) - 100, 0)
risk: discounted(r)
reference:
  y0: 7.355932
  source: a closed form, a fine lattice or Riccati equations
