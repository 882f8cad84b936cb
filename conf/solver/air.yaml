name: air
module: deep.air
description: Algorithm 3, a network learns the worst-case rate for ambiguous_rate; needs torch
M: null       # M, N, D, ridge and knots go to `sig`, which solves with the learned driver
N: null
D: 3
ridge: 0.3
knots: 36
layers: 2     # hidden ReLU layers
width: 11     # neurons in each
epochs: 2000  # training steps, each on a new batch
batch: 1024
rate: 0.02    # peak learning rate
