description: Call under the rough Bergomi model
T: 1
noise: 2
params: {H: 0.07, eta: 1.9, rho: -0.9, level: 0.235}
state:
  w: {start: 0, drift: 0, diffusion: [1, 0], kernel: sqrt(2 * H) * lag^(H - 0.5)}
  s: {start: 1, drift: 0, diffusion: [rho * vol * s, sqrt(1 - rho^2) * vol * s]}
let:
  vol: level * exp(eta * w / 2 - eta^2 * t^(2 * H) / 4)
terminal: max(s - 1, 0)
risk: expectation()
reference:
  y0: 0.079
  source: published as 0.0791, taken second-hand; 500 steps give 0.07892
