description: Put that can be exercised on two uneven dates
T: 1
params: {r: 0.08, sigma: 0.2}
state:
  s: {start: 90, drift: r * s, diffusion: sigma * s}
terminal: max(100 - s, 0)
obstacle: where(t == 0.357 or t == 0.713, max(100 - s, 0), 0)
risk: discounted(r)
reference:
  y0: 10.02855
  source: a closed form, a fine lattice or Riccati equations
