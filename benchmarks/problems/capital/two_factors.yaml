description: A twenty-year guarantee with a random short rate
T: 20
params: {premium: 0}
state:
  r: {start: 0.03, drift: 0.1 * (0.03 - r), diffusion: 0.01}
  a: {start: 100, drift: (r + premium) * a, diffusion: 0.18 * a}
position: -max(150 - a, 0)
risk: discounted(r)
capital: {horizon: 1, levels: [0.995], real_world: {premium: 0.04}}
reference: {y0: 23.80737, source: a closed form or finite differences}
