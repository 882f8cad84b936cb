description: Ten states, each steered by a bounded control
T: 1
state:
  x: {size: 10, start: 0, drift: 0, diffusion: 1}
terminal: sum(x**2) / 2
driver: -sum(where(abs(z) < 0.5, z**2 / 2, 0.5 * abs(z) - 0.125))
reference: {y0: 3.693611, source: finite differences in one state}
