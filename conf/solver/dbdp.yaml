name: dbdp
module: deep.dbdp
description: Deep backward dynamic programming (Huré, Pham and Warin); needs torch
M: 1024          # batch size
N: 100           # time steps
layers: 3        # hidden tanh layers
width: 11        # neurons in each
iterations: 50   # Adam steps for each time step; the first to be fitted gets 15 times as many
rate: 0.01       # peak learning rate
batches: 32      # the pool of simulated paths holds this many batches
device: cpu      # or cuda, cuda:1, mps
