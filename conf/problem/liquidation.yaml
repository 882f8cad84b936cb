description: Almgren and Chriss's sale of a million shares in five days, in millions and days
T: 5
params: {sigma: 0.95, impact: 2.5, aversion: 1, penalty: 10}  # the paper's test case, with a penalty on what is left
controls:
  speed: [-5, 5]
state:
  held: {start: 1, drift: -speed}
  shortfall: {start: 0, drift: impact * speed^2, diffusion: -sigma * held}
let:
  kappa: sqrt(aversion * sigma^2 / impact)
  fading: tanh(kappa * (T - t))
position: -shortfall - penalty * held^2
risk: entropic(2 * aversion)
exact:  # Almgren and Chriss (2000), in continuous time: the mean shortfall plus aversion times its variance
  y: shortfall + held^2 * impact * kappa * (penalty + impact * kappa * fading) / (impact * kappa + penalty * fading)
