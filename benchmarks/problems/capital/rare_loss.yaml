description: A loss of 200 million once in 150 years, beside small noise
T: 1
state:
  x: {start: 0, drift: 0, diffusion: 1e7}
events: [{rate: 1/150, pay: -2e8}]
position: x
risk: expectation()
capital: {horizon: 1, levels: [0.99, 0.999]}
reference: {y0: 1333333, source: a closed form or finite differences}
