description: Call on a stock whose volatility is 200% for one day and 20% otherwise
T: 1
state:
  s:
    start: 100
    drift: 0
    diffusion: where(t >= 44 / 365 and t < 45 / 365, 2, 0.2) * s
terminal: max(s - 100, 0)
risk: expectation()
reference:
  y0: 8.977042
  source: a closed form, a fine lattice or Riccati equations
