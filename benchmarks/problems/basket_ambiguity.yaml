description: A sold call on the sum of eight Brownian motions whose drift is ambiguous
T: 0.5
state:
  x: {size: 8, start: 1, drift: 0, diffusion: 0.5}
position: -max(sum(x) - 8.5, 0)
risk: drift_ambiguity(0.8)
