description: Call on a stock that jumps by a random amount on a known day
T: 1
state:
  s: {start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
events:
  - at: 0.3
    draw: {j: "normal(-0.005, 0.1)"}
    set: {s: s * exp(j)}
terminal: max(s - 100, 0)
risk: discounted(0.04)
