description: A ten-year guarantee at its market value, and the capital for one year of the real world
T: 10
params: {mu: 0.03}
state:
  a: {start: 100, drift: mu * a, diffusion: 0.2 * a}
position: -max(100 - a, 0)
risk: discounted(0.03)
capital: {horizon: 1, levels: [0.95, 0.995], real_world: {mu: 0.07}}
reference: {y0: 10.92759, source: a closed form or finite differences}
