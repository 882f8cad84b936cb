description: A loan of 100 that recovers 40 at default, whose hazard moves
T: 3
state:
  hazard: {start: 0.03, drift: 0.5 * (0.04 - hazard), diffusion: 0.15 * sqrt(hazard)}
  alive: {start: 1}
events:
  - rate: alive * hazard
    pay: -60
    set: {alive: 0}
position: 0
risk: entropic(0.02)
reference:
  y0: 10.25072
  source: a closed form or a fine lattice
