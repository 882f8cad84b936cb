description: A call spread on the geometric mean of ten stocks, each volatility in doubt by itself
T: 1
uncertain:
  sigma: {size: 10, low: 0.1, high: 0.2}
state:
  s: {size: 10, start: 100, drift: 0, diffusion: sigma * s}
terminal: clip(prod(s)^0.1 - 90, 0, 20)
risk: expectation()
reference: {y0: 9.553477, source: monotone finite differences}
