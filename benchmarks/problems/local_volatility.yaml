description: A risk reversal under local volatility, with rate bounds that follow the state
T: 3
state:
  s: {start: 50, drift: 0.02 * s, diffusion: (0.15 + 0.2 / (1 + (s / 50)**2)) * s}
position: max(45 - s, 0) - max(s - 60, 0)
risk: ambiguous_rate(0.01, 0.05 + 0.1 * tanh(s / 100))
