description: Pays 1 as soon as the stock touches 100
T: 1
params: {r: 0.04, sigma: 0.2}
state:
  s: {start: 90, drift: r * s, diffusion: sigma * s}
terminal: s >= 100
obstacle: s >= 100
risk: discounted(r)
reference:
  y0: 0.621327
  source: a closed form, a fine lattice or Riccati equations
