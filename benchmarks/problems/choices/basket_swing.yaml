description: Five rights to buy a basket of twenty stocks, at most one a month
T: 1
params:
  vol: {from: 0.2, to: 0.5, count: 20}
state:
  s: {size: 20, start: 100, drift: -0.02 * s, diffusion: vol * s}
  left: {start: 5}
correlation: 0.3
events:
  - at: {from: 1/12, to: 1, count: 12}
    maximise:
      - {name: wait}
      - {name: take, if: left > 0, pay: mean(s) - 100, set: {left: left - 1}}
terminal: 0
risk: discounted(0.03)
