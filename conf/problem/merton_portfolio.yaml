description: Merton's investor with power utility. -Y is the logarithm of the wealth that is as good for certain.
T: 5
params: {mu: 0.08, r: 0.03, sigma: 0.2, aversion: 3}
controls:
  share: [-1, 3]
state:
  log_wealth: {start: 0, drift: r + share * (mu - r) - (share * sigma)^2 / 2, diffusion: share * sigma}
position: log_wealth
risk: entropic(aversion - 1)
exact:  # Merton (1969). The best share is (mu - r) / (aversion * sigma^2).
  y: -log_wealth - (r + (mu - r)^2 / (2 * aversion * sigma^2)) * (T - t)
