"""Trains pfhedge's default network for some seconds, and writes its holdings on the paths in a file.

It runs in an environment of its own: python pfhedge_peer.py PATHS.npz SECONDS OUT.npy
"""

import sys
import time

import numpy as np
import torch
from pfhedge.instruments import BrownianStock, EuropeanOption, HestonStock
from pfhedge.nn import EntropicRiskMeasure, Hedger, MultiLayerPerceptron

if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    paths, seconds = np.load(sys.argv[1]), float(sys.argv[2])
    stock = (
        HestonStock(cost=0.002, dt=0.004) if "v" in paths else BrownianStock(sigma=0.2, cost=0.002, dt=0.004)
    )
    call = EuropeanOption(stock, strike=1.0, maturity=0.08)
    inputs = ["log_moneyness", "time_to_maturity", "volatility", "prev_hedge"]
    hedger = Hedger(MultiLayerPerceptron(), inputs, criterion=EntropicRiskMeasure(50))
    call.simulate(n_paths=1)
    hedger.compute_pl(call)  # which gives its lazy layers their sizes
    optimizer, started = torch.optim.Adam(hedger.parameters()), time.process_time()
    while time.process_time() - started < seconds:
        hedger.fit(call, n_epochs=10, n_paths=1000, optimizer=optimizer, verbose=False, validation=False)
    for name, buffer in (("s", "spot"), ("v", "variance"))[: len(paths)]:
        stock.register_buffer(buffer, torch.tensor(paths[name], dtype=torch.float32))
    with torch.no_grad():
        np.save(sys.argv[3], hedger.compute_hedge(call)[:, 0, :-1].numpy())
