description: Three rights to buy at 30, at most one a month
T: 1
state:
  s: {start: 30, drift: 0, diffusion: 0.4 * s}
  left: {start: 3}
events:
  - at: {from: 1/12, to: 1, count: 12}
    maximise:
      - {name: wait}
      - {name: take, if: left > 0, pay: s - 30, set: {left: left - 1}}
terminal: 0
risk: discounted(0.03)
reference: {y0: 13.33972, source: finite differences with a row for each level}
