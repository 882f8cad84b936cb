description: American put on a stock that rarely crashes
T: 0.25
params: {r: 0.05, sigma: 0.15, often: 0.1, m: -0.9, d: 0.45}
state:
  s: {start: 100, drift: (r - often * (exp(m + d^2 / 2) - 1)) * s, diffusion: sigma * s}
events:
  - rate: often
    draw: {j: "normal(m, d)"}
    set: {s: s * exp(j)}
terminal: max(100 - s, 0)
obstacle: max(100 - s, 0)
risk: discounted(r)
reference:
  y0: 3.241256
  source: a closed form or a fine lattice
