description: Call struck at the price on a later date
T: 1
params: {r: 0.03, sigma: 0.25}
state:
  s: {start: 100, drift: r * s, diffusion: sigma * s}
let:
  strike: running_max(where(t == 0.357, s, 0))
terminal: max(s - strike, 0)
risk: discounted(r)
reference:
  y0: 8.899599
  source: a closed form, a fine lattice or Riccati equations
