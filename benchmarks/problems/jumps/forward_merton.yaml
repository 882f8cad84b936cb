description: Call struck on a later date, on a stock that jumps
T: 1
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
events:
  - rate: 2
    draw: {j: "normal(-0.02, 0.1)"}
    set: {s: s * exp(j)}
terminal: max(s - at(s, 0.3), 0)
risk: discounted(0.04)
