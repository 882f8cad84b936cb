description: Three sold American puts, each exercised by itself
T: 1
params: {strike: [90, 100, 120]}
state:
  s: {start: 100, drift: 0.06 * s, diffusion: 0.25 * s}
position: -max(strike - s, 0)
obstacle: max(strike - s, 0)
risk: discounted(0.06)
reference: {y0: 32.27146, source: finite differences with a row for each level}
