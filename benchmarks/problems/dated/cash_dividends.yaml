description: American call on a stock with two cash dividends
today: 2027-01-04
T: 2027-12-17
params: {r: 0.03, sigma: 0.25}
state:
  s: {start: 100, drift: r * s, diffusion: sigma * s}
events:
  - at: [2027-05-12, 2027-11-10]
    set: {s: "max(s - 3, 0)"}
terminal: max(s - 95, 0)
obstacle: max(s - 95, 0)
risk: discounted(r)
reference:
  y0: 11.49711
  source: a closed form, a fine lattice or Riccati equations
