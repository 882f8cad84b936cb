description: The unbounded example of Huré, Pham and Warin, in eight states
T: 1
params:
  d: 8
  i: [1, 2, 3, 4, 5, 6, 7, 8]
state:
  x: {size: d, start: 0.5, drift: 0, diffusion: 1 / sqrt(d)}
let:
  s: sum(i * x)
  m: mean(where(x < 0, sin(x), x))
  u: (T - t) * m + cos(s)
  du: (T - t) * mean(where(x < 0, cos(x), 1)) - d * (d + 1) / 2 * sin(s)
  d2u: -cos(s) * d * (d + 1) * (2 * d + 1) / 6 - (T - t) * mean(where(x < 0, sin(x), 0))
terminal: cos(s)
driver: m - d2u / (2 * d) - 0.5 * (u * du / d + u**2) + 0.5 * (y**2 + y * sum(z) / sqrt(d))
reference: {y0: 1.160317, source: closed form}
