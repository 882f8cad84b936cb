description: A call that dies after ten closes in a row below 90
T: 1
state:
  s: {start: 100, drift: 0.03 * s, diffusion: 0.25 * s}
  days: {start: 0}
  alive: {start: 1}
events:
  - at: {from: 0.004, to: 1, count: 250}
    set: {days: (days + 1) * (s < 90), alive: alive * ((days + 1) * (s < 90) < 10)}
terminal: alive * max(s - 100, 0)
risk: discounted(0.03)
reference: {y0: 10.0435, source: convolution}
