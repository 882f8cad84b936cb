description: A sold straddle on a stock at 1 whose drift is ambiguous
T: 2
state:
  s: {start: 1, drift: 0, diffusion: 0.3 * s}
position: -abs(s - 1.05)
risk: drift_ambiguity(0.5)
