description: Entropic risk of twenty sold call spreads, each on its own stock
T: 1
state:
  s: {size: 20, start: 100, drift: 0.05 * s, diffusion: 0.2 * s}
position: -sum(clip(s - 100, 0, 30))
risk: entropic(0.02)
