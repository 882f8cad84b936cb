description: A gas store of 20 units, which takes in one or gives out two a week
T: 1
state:
  x: {start: 0, drift: -4 * x, diffusion: 0.6}
  stock: {start: 5}
let:
  price: 3 * exp(x + 0.15 * cos(2 * pi * t))
events:
  - at: {from: 1/52, to: 1, count: 52}
    maximise:
      - over: {flow: [-2, -1, 0, 1]}
        if: stock + flow >= 0 and stock + flow <= 20
        pay: -flow * price - 0.02 * abs(flow)
        set: {stock: stock + flow}
terminal: -6 * max(5 - stock, 0)
risk: discounted(0.05)
reference: {y0: 16.0957, source: finite differences with a row for each level}
