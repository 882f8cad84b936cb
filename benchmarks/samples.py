"""Problem files that the benchmarks make for themselves: scenarios, and books of any size."""

import shutil
from pathlib import Path

import numpy as np
import yaml

from sigbsde_cli import load_problem
from sigbsde_cli.store.storage import csv_text

from .answers import PROBLEMS
from .oracles import PutBook, fractional_covariance, gaussian_paths


def fractional(folder: Path, name: str, hurst: float, paths: int = 100_000, steps: int = 100) -> Path:
    """One of the problems in problems/memory, beside paths of fractional Brownian motion."""
    t = np.linspace(0, 1, steps + 1)
    np.savez(folder / "fbm.npz", t=t, x=gaussian_paths(fractional_covariance(hurst, t[1:]), paths, 0))
    return Path(shutil.copy(PROBLEMS / "memory" / f"{name}.yaml", folder))


def markov(folder: Path, name: str, paths: int, seed: int) -> Path:
    """The built-in `short_call` or `bermudan_put`, with scenarios in place of its stock."""
    document = dict(load_problem(name).document)
    params, t = document["params"], np.linspace(0, 1, 51)
    drift, sigma = params.get("mu", params.get("r")), params["sigma"]
    motion = gaussian_paths(np.minimum.outer(t[1:], t[1:]), paths, seed)
    np.savez(
        folder / "stock.npz",
        t=t,
        s=document.pop("state")["s"]["start"] * np.exp((drift - sigma**2 / 2) * t + sigma * motion),
    )
    del document["T"]
    (folder / "given.yaml").write_text(yaml.safe_dump(document | {"scenarios": "stock.npz"}, sort_keys=False))
    return folder / "given.yaml"


def put_book(
    folder: Path, trades: int, stocks: int, seed: int = 0, expiries: int = 1
) -> tuple[Path, PutBook]:
    """Like the built-in `desk`. The oracle is right if each trade has its own stock, and all end at T."""
    rng = np.random.default_rng(seed)
    quantity, strike = rng.choice([-2.0, -1, -1, 1], trades), rng.integers(85, 116, trades)
    vol, theta = rng.uniform(0.15, 0.4, stocks).round(2), min(0.02, 1 / trades)
    rows = zip(
        quantity,
        strike,
        np.arange(trades) % stocks,
        rng.integers(1, expiries + 1, trades) / expiries,
        strict=True,
    )
    (folder / "book.csv").write_text(csv_text(["quantity", "strike", "stock", "expiry"], rows))
    document = {
        "T": 1,
        "table": "book.csv",
        "params": {"vol": vol.tolist()},
        "state": {"s": {"size": stocks, "start": 100, "drift": 0, "diffusion": "vol * s"}},
        "correlation": 0.5,
        "position": "quantity * at(max(strike - s[stock], 0), expiry)",
        "risk": f"entropic({theta})",
    }
    (folder / "book.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return folder / "book.yaml", PutBook(quantity, strike, vol, 0.5, theta)
