description: Call on a stock that jumps
T: 1
params: {r: 0.05, sigma: 0.2, often: 0.8, m: -0.12, d: 0.15}
state:
  s: {start: 100, drift: (r - often * (exp(m + d^2 / 2) - 1)) * s, diffusion: sigma * s}
events:
  - rate: often
    draw: {j: "normal(m, d)"}
    set: {s: s * exp(j)}
terminal: max(s - 100, 0)
risk: discounted(r)
reference:
  y0: 12.54576
  source: a closed form or a fine lattice
