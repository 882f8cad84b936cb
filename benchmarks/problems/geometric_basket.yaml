description: Put on the geometric mean of five unlike stocks
T: 2
params:
  sigma: [0.1, 0.2, 0.3, 0.4, 0.5]
state:
  s: {start: [10, 40, 100, 250, 1000], drift: 0.03 * s, diffusion: sigma * s}
terminal: max(100 - prod(s)**0.2, 0)
risk: discounted(0.03)
