description: Strong risk aversion to a loss that jumps
T: 2
state:
  x: {start: 0, drift: 0.1, diffusion: 0.5}
position: -where(x < -0.4, 1, 0)
risk: entropic(4)
