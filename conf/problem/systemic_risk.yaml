description: Carmona, Fouque and Sun's game of banks that lend to each other. Y is the cost of one of many.
T: 1
params: {a: 1, q: 1, epsilon: 10, sigma: 1}
controls:
  borrowing: [-50, 50]
state:
  x: {start: 0, drift: a * (expect(x) - x) + borrowing, diffusion: sigma}
let:
  gap: expect(x) - x
  root: sqrt((a + q)^2 + epsilon - q^2)
  rise: tanh(root * (T - t))
terminal: 0
driver: borrowing^2 / 2 - q * borrowing * gap + epsilon / 2 * gap^2
exact:  # Carmona, Fouque and Sun (2015), in the limit of many banks. The mean stays at 0.
  y: >-
    (epsilon - q^2) * rise / (root + (a + q) * rise) * x^2 / 2
    + sigma^2 / 2 * (log((1 + (a + q) / root * rise) / sqrt(1 - rise^2)) - (a + q) * (T - t))
