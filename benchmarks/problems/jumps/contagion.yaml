description: Discounted gamma claims, each of which raises the rate of the next
T: 2
state:
  pace: {start: 3, drift: 2 * (2 - pace)}
events:
  - rate: pace
    draw: {claim: "gamma(2, 5)"}
    pay: claim
    set: {pace: pace + 1}
terminal: 0
risk: discounted(0.05)
