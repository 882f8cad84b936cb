description: Put that can be exercised at any time in ten years
T: 10
params: {r: 0.08, sigma: 0.2}
state:
  s: {start: 100, drift: r * s, diffusion: sigma * s}
terminal: max(100 - s, 0)
obstacle: max(100 - s, 0)
risk: discounted(r)
reference:
  y0: 7.996222
  source: a closed form, a fine lattice or Riccati equations
