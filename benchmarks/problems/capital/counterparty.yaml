description: What a default may cost on a bought American put and a forward, when the hazard rises as the stock falls
T: 2
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.3 * s}
values:
  put: {terminal: 'max(100 - s, 0)', obstacle: 'max(100 - s, 0)', risk: discounted(0.04)}
  forward: {terminal: 0.4 * (s - 125), risk: discounted(0.04)}
let:
  hazard: 0.03 * (100 / s)^1.5
terminal: 0
driver: -(0.04 + hazard) * y + 0.6 * hazard * clip(put + forward, 0, 20)
reference: {y0: 0.2878928, source: a closed form or finite differences}
