description: The paper's ambiguous interest rate, with no driver worked out by hand
T: 1
uncertain: {beta: [0, 1]}
state:
  x: {start: 0, drift: 0, diffusion: 1}
position: x
risk: discounted(beta)
reference: {y0: 0.1730069, source: monotone finite differences}
