description: A three-month put, 35% out of the money, on a million shares
T: 0.25
state:
  s: {start: 100, drift: 0.03 * s, diffusion: 0.2 * s}
terminal: 1000000 * max(65 - s, 0)
risk: discounted(0.03)
reference: {y0: 9.819846, source: closed form}
