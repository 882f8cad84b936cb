description: Bender and Zhang's coupled equation, whose states diffuse in proportion to Y
T: 1
params: {sigma: 0.4, r: 1}
state:
  x: {size: 4, start: pi / 2, drift: 0, diffusion: sigma * y}
terminal: sum(sin(x))
driver: -r * y + exp(-3 * r * (T - t)) * sigma^2 * sum(sin(x))^3 / 2
exact:  # Bender and Zhang (2008)
  y: exp(-r * (T - t)) * sum(sin(x))
