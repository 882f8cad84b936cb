description: Floating leg of a swap under a mean-reverting rate
today: 2027-01-04
T: 2032-01-04
state:
  r: {start: 0.02, drift: 0.6 * (0.05 - r), diffusion: 0.03}
events:
  - at: {from: 2027-07-04, to: 2032-01-04, every: 6 months}
    pay: 1e6 * r / 2
terminal: 0
risk: discounted(r)
