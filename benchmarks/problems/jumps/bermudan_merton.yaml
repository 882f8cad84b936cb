description: Put with twelve exercise dates on a stock that jumps
T: 1
dates: 12
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
events:
  - rate: 2
    draw: {j: "normal(-0.02, 0.1)"}
    set: {s: s * exp(j)}
terminal: max(100 - s, 0)
obstacle: max(100 - s, 0)
risk: discounted(0.08)
