description: Entropic risk of a sold cap on the average of a mean-reverting price
T: 1
state:
  x: {start: 30, drift: 4 * (32 - x), diffusion: 12}
position: -max(integral(x) / T - 32, 0)
risk: entropic(0.4)
