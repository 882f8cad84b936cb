description: A spread on how one stock does against another, with both volatilities and the correlation in doubt
T: 1
uncertain: {sigma_a: [0.1, 0.2], sigma_b: [0.1, 0.2], rho: [-0.5, 0.5]}
state:
  a: {start: 100, drift: 0, diffusion: sigma_a * a}
  b: {start: 100, drift: 0, diffusion: sigma_b * b}
correlation: rho
terminal: max(b - 0.9 * a, 0) - max(b - 1.1 * a, 0)
risk: expectation()
reference: {y0: 12.85671, source: monotone finite differences}
