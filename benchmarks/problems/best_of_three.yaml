description: Entropic risk of the capped best of three Brownian motions
T: 1
state:
  x: {size: 3, start: 0, drift: 0, diffusion: 1}
position: clip(max(x), 0, 2)
risk: entropic(1.5)
