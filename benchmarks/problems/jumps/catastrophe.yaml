description: Claims paid as they come, of which one in 100,000 is a catastrophe that carries the risk
T: 1
state:
  x: {start: 0}
events:
  - rate: 2
    draw: {claim: "choice([1, 1000], [99999, 1])"}
    pay: -claim
position: 0
risk: entropic(0.012)
