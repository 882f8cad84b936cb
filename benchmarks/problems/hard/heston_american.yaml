description: An American put under Heston, without Feller's condition
T: 1
state:
  s: {start: 100, drift: 0.05 * s, diffusion: sqrt(v) * s}
  v: {start: 0.04, drift: 1.5 * (0.04 - v), diffusion: 0.6 * sqrt(v)}
correlation: -0.7
terminal: max(100 - s, 0)
obstacle: max(100 - s, 0)
risk: discounted(0.05)
reference: {y0: 5.4949, source: QuantLib's finite differences}
