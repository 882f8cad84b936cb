description: Uses every part of a stored solution at once
T: 1
dates: 2
noise: 1
state:
  s: {start: 1, drift: 0.05 * s, diffusion: [0.2 * s]}
  v: {size: 4, start: 0, drift: -v, diffusion: 0.3}
terminal: max(integral(s) + max(v) - 1.2, -0.1) * (running_max(s) < 1.4)
obstacle: 0.9 - s
risk: ambiguous_rate(0, 0.1)
