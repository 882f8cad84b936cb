description: The holder may convert at any time, and the issuer may call each quarter from the second year
T: 5
state:
  s: {start: 90, drift: 0.02 * s, diffusion: 0.3 * s}
events:
  - {at: {from: 0.5, to: 5, count: 10}, pay: 1.5}
  - at: {from: 2, to: 4.75, count: 12}
    minimise:
      - {name: wait}
      - {name: call, pay: 'max(115, s)', end: true}
terminal: max(s, 100)
obstacle: s
risk: discounted(0.04)
reference: {y0: 112.9711, source: finite differences with a row for each level}
