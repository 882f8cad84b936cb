description: Call on the geometric average of the last month
T: 1
params: {r: 0.05, sigma: 0.25}
state:
  s: {start: 100, drift: r * s, diffusion: sigma * s}
terminal: max(exp(12 * integral(where(t > 11 / 12, log(s), 0))) - 100, 0)
risk: discounted(r)
reference:
  y0: 11.91208
  source: a closed form, a fine lattice or Riccati equations
