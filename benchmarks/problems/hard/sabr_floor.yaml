description: A ten-year floorlet under SABR, whose rate stays at 0 once it gets there
T: 10
state:
  f: {start: 0.03, drift: 0, diffusion: 'a * max(f, 0)^0.5'}
  a: {start: 0.06, drift: 0, diffusion: 0.45 * a}
correlation: -0.3
terminal: 100 * max(0.01 - f, 0)
risk: expectation()
reference: {y0: 0.266, source: QuantLib's finite differences}
