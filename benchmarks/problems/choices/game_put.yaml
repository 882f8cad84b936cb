description: An American put that its writer may cancel at any time, for a penalty of 5
T: 0.5
state:
  s: {start: 90, drift: 0.06 * s, diffusion: 0.4 * s}
terminal: max(100 - s, 0)
obstacle: max(100 - s, 0)
ceiling: max(100 - s, 0) + 5
risk: discounted(0.06)
reference: {y0: 12.39832, source: finite differences with a row for each level}
