description: Ten-year bond under a mean-reverting rate
T: 10
state:
  r: {start: 0.02, drift: 0.6 * (0.05 - r), diffusion: 0.03}
position: -1e6
risk: discounted(r)
