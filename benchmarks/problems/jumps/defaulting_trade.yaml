description: A book of a sold put, and a bought call from a seller who may default
T: 1
params: {hazard: 0.1}
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
  alive: {start: 1}
events:
  - rate: alive * hazard
    set: {alive: 0}
position:
  sold put: -2 * max(100 - s, 0)
  bought call: alive * max(s - 100, 0)
risk: entropic(0.04)
