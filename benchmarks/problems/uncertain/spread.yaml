description: A sold call spread, with a volatility anywhere from 10% to 20%
T: 1
uncertain: {sigma: [0.1, 0.2]}
state:
  s: {start: 100, drift: 0, diffusion: sigma * s}
position: -clip(s - 90, 0, 20)
risk: expectation()
reference: {y0: 11.20451, source: monotone finite differences}
