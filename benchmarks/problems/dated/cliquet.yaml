description: Cliquet of eight clipped quarterly returns, with a floor on their sum
T: 2
params:
  starts: {from: 0, to: 1.75, count: 8}
  ends: {from: 0.25, to: 2, count: 8}
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
terminal: 100 * max(sum(clip(at(s, ends) / at(s, starts) - 1, -0.04, 0.08)), 0.02)
risk: discounted(0.04)
