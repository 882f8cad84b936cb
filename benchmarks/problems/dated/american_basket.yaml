description: American put on the geometric mean of ten correlated stocks
T: 1
state:
  s: {size: 10, start: 100, drift: 0.05 * s, diffusion: 0.3 * s}
correlation: 0.4
let:
  payoff: max(105 - exp(mean(log(s))), 0)
terminal: payoff
obstacle: payoff
risk: discounted(0.05)
