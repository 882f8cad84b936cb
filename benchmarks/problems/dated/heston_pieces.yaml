description: Call under a Heston model whose parameters change on a date
T: 1
noise: 2
let:
  level: where(t < 0.413, 0.04, 0.06)
  xi: where(t < 0.413, 0.5, 0.8)
state:
  v: {start: 0.04, drift: 1.5 * (level - v), diffusion: [xi * sqrt(v), 0]}
  s: {start: 100, drift: 0.02 * s, diffusion: [-0.6 * sqrt(v) * s, 0.8 * sqrt(v) * s]}
terminal: max(s - 100, 0)
risk: discounted(0.02)
reference:
  y0: 8.402418
  source: a closed form, a fine lattice or Riccati equations
