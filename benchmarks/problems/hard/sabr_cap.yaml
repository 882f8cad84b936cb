description: A ten-year caplet under SABR
T: 10
state:
  f: {start: 0.03, drift: 0, diffusion: 'a * max(f, 0)^0.5'}
  a: {start: 0.06, drift: 0, diffusion: 0.45 * a}
correlation: -0.3
terminal: 100 * max(f - 0.03, 0)
risk: expectation()
reference: {y0: 1.113, source: QuantLib's finite differences}
