description: Call on a stock that loses 4% to a dividend during one day
T: 1
params: {r: 0.03, sigma: 0.2}
state:
  s:
    start: 100
    drift: (r - where(t >= 44 / 365 and t < 45 / 365, 0.04 * 365, 0)) * s
    diffusion: sigma * s
terminal: max(s - 100, 0)
risk: discounted(r)
reference:
  y0: 7.218467
  source: a closed form, a fine lattice or Riccati equations
