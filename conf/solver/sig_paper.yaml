name: sig_paper
module: paper.solver
description: Algorithms 1 and 2 as printed, on the signature of (t, B)
M: 8192          # paths
N: 500           # time steps
D: 3             # depth of the signature
ridge: 0.3       # penalty on unscaled words; the intercept is free
implicit: false  # the implicit scheme, by Picard iteration
picard: 3        # its passes
centred: false   # regress (Y - E[Y]) dB for Z, which has the same mean and far less noise
backend: numba   # or esig: esig and scikit-learn, for small sizes
