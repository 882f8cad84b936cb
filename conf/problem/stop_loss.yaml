description: A reinsurer's layer of 10 above 12 on a year's claims
T: 1
state:
  claims: {start: 0}
events:
  - rate: 5
    draw: {claim: exponential(2)}
    set: {claims: claims + claim}
position: -clip(claims - 12, 0, 10)
risk: entropic(0.2)
reference:
  y0: 2.707758
  source: a closed form or a fine lattice
