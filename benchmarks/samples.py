"""Problem files that the benchmarks make for themselves: scenarios, and books of any size."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from sigbsde_cli import load_problem
from sigbsde_cli.arrays import Array
from sigbsde_cli.store.storage import csv_text

from .answers import PROBLEMS
from .oracles import PutBook, fractional_covariance, gaussian_paths

STUDY = ("problem=entropic", "problem.params.theta=0.1", "solver=sig_paper")
"""The job that the paper repeats 50 times."""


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


def costly_hedge(folder: Path, dates: int) -> Path:
    """The known problem `costly_call`, with one trade a day for this many days."""
    document = yaml.safe_load((PROBLEMS / "hedged/costly_call.yaml").read_text())
    del document["reference"]
    document["T"] = 0.004 * dates
    document["hedge"]["at"] = {"from": 0, "to": 0.004 * (dates - 1), "count": dates}
    (folder / "hedge.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return folder / "hedge.yaml"


class Americans(NamedTuple):
    """Sold puts, which expire in a year. Each array has an entry for each."""

    path: Path
    quantity: Array
    strike: Array
    vol: Array


def americans(folder: Path, trades: int, stocks: int) -> Americans:
    rng = np.random.default_rng(0)
    quantity = rng.integers(1, 5, trades)
    strike = rng.integers(80, 121, trades)
    vol = rng.uniform(0.15, 0.4, stocks).round(2)
    stock = np.arange(trades) % stocks
    put = "quantity * max(strike - s[stock], 0)"
    document = {
        "T": 1,
        "table": "americans.csv",
        "params": {"vol": vol.tolist()},
        "state": {"s": {"size": stocks, "start": 100, "drift": "0.05 * s", "diffusion": "vol * s"}},
        "correlation": 0.4,
        "position": f"-{put}",
        "obstacle": put,
        "risk": "discounted(0.05)",
    }
    rows = zip(quantity, strike, stock, strict=True)
    (folder / "americans.csv").write_text(csv_text(["quantity", "strike", "stock"], rows))
    (folder / "americans.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return Americans(folder / "americans.yaml", quantity, strike, vol[stock])


def prices(folder: Path, rows: int) -> Path:
    """One path of the stock of `bermudan_put`."""
    t = np.linspace(0, 1, rows)
    moves = np.random.default_rng(0).normal(0, 0.2 / rows**0.5, rows - 1)
    s = 36 * np.exp(np.concatenate([[0], moves.cumsum()]))
    (folder / "prices.csv").write_text(csv_text(["t", "s"], zip(t, s, strict=True)))
    return folder / "prices.csv"
