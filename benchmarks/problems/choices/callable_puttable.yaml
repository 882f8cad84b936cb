description: A thirty-year bond under Hull-White, which the issuer may call and the holder may put
T: 30
params: {a: 0.03, sigma: 0.01}
state:
  x: {start: 0, drift: -a * x, diffusion: sigma}
events:
  - {at: {from: 1, to: 30, count: 30}, pay: 5}
  - at: [10, 20]
    maximise: [{name: hold}, {name: put, pay: 95, end: true}]
  - at: {from: 5, to: 29, count: 25}
    minimise: [{name: wait}, {name: call, pay: 100, end: true}]
terminal: 100
risk: discounted(x + 0.045 + sigma^2 / (2 * a^2) * (1 - exp(-a * t))^2)
reference: {y0: 98.08493, source: finite differences with a row for each level}
