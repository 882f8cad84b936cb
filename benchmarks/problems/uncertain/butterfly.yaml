description: A bought butterfly, whose worst case is its lowest price
T: 0.25
uncertain: {sigma: [0.15, 0.25]}
state:
  s: {start: 100, drift: 0.1 * s, diffusion: sigma * s}
position: max(10 - abs(s - 100), 0)
risk: discounted(0.1)
reference: {y0: -2.297651, source: monotone finite differences}
