description: A Black-Scholes-Barenblatt equation in four states
T: 3
params: {r: 0.1}
state:
  x: {size: 4, start: 1, drift: 0, diffusion: 0.2 * x}
terminal: sum(x**2)
driver: -r * (y - sum(z) / 0.2)
reference: {y0: 6.087846, source: closed form}
