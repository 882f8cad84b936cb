description: Call that dies if the stock ever leaves 80 to 140
T: 1
params: {r: 0.03, sigma: 0.2}
state:
  s: {start: 100, drift: r * s, diffusion: sigma * s}
terminal: max(s - 100, 0) * (running_min(s) > 80 and running_max(s) < 140)
risk: discounted(r)
reference:
  y0: 5.291516
  source: a closed form, a fine lattice or Riccati equations
