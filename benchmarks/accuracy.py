"""Accuracy beyond Y0: along paths, of exercise bounds, of allocations and of sensitivities."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from sigbsde_cli import load_problem
from sigbsde_cli.arrays import Array

from . import oracles, samples
from .answers import PROBLEMS
from .catalogue import CASES
from .harness import arguments, run, scratch, show, worst

_ERL2 = {"linear": 1.3e-4, "entropic": 1e-4, "cir": 1e-4, "ambiguous": 3e-4}
_STOPPING = {0.05: "1.293", 0.2: "0.658", 0.8: "0.276"}


def erl2(seeds: range) -> None:
    def row(name: str) -> list[Any]:
        summary = run(f"problem={name}", "M=8192", "N=500", f"runs={2 * len(seeds)}").output
        return [name, _ERL2[name], *map(summary.get, ("erl2_mean", "erl2_std", "erl2_z_mean", "diverged"))]

    show(["problem", "target", "mean ERL²", "std", "ERL² of Z", "diverged"], map(row, _ERL2))


def air(seeds: range) -> None:
    summary = run("problem=ambiguous", "solver=air", f"runs={len(seeds)}").output
    error = worst((record["y0"] for record in summary["records"]), CASES["ambiguous"].y0)
    show(
        ["solver", "worst error of Y0", "distance from the optimal rate"],
        [["air", f"{error:+.3%}", summary["rate_error"]]],
    )


def books(seeds: range) -> None:
    def row(name: str, source: object, book: oracles.PutBook) -> list[Any]:
        done, spot = run(f"problem={source}", "sensitivities=true"), np.full(len(book.vol), 100.0)
        paths, details = done.output["paths"], done.output["records"][0]["details"]
        along = [
            [book.risk(s, 1 - t) for s, t in zip(path[:-1:2], paths["t"][:-1:2], strict=True)]
            for path in paths["state_s"][:48]
        ]
        deltas = np.array(
            [(book.risk(spot + h, 1) - book.risk(spot - h, 1)) / 0.2 for h in 0.1 * np.eye(len(spot))]
        )
        pairs = [
            (paths["y"][:48, :-1:2], np.array(along)),
            (details["allocation"]["marginal"], book.marginal(spot, 1)),
            (details["allocation"]["share"], book.share(spot, 1)),
            (details["sensitivities"]["derivative"][-len(spot) :], deltas),
        ]
        y0 = f"{done.output['y0'] / book.risk(spot, 1) - 1:+.3%}"
        return [name, y0, *(oracles.erl2(np.array(found), true) for found, true in pairs), done.wall]

    table = load_problem("desk").inputs["table"]["columns"]
    quantity, strike, vol = (np.array(table[name], float) for name in ("quantity", "strike", "vol"))
    with scratch() as folder:
        rows = [row("desk", "desk", oracles.PutBook(quantity, strike, vol, 0.5, 0.02))]
        rows += [row(f"50 puts, book {seed}", *samples.put_book(folder, 50, 50, seed)) for seed in seeds[:2]]
    show(["book", "Y0", "ERL² along paths", "marginal", "share", "derivatives in the starts", "s"], rows)


def merton_value(s: Array, left: Array) -> Array:
    """Of `merton_call`, by Merton's series."""
    counts = np.arange(25)[:, None, None]
    variance = 0.04 * left + 0.15**2 * counts
    forward = s * np.exp((0.05 - 0.8 * np.expm1(-0.10875)) * left - 0.10875 * counts)
    score = np.log(forward / 100) / np.sqrt(variance) + np.sqrt(variance) / 2
    calls = forward * ndtr(score) - 100 * ndtr(score - np.sqrt(variance))
    return np.exp(-0.05 * left) * (stats.poisson.pmf(counts, 0.8 * left) * calls).sum(axis=0)


def merton(seeds: range) -> None:
    paths = run(f"problem={CASES['merton_call'].source}").output["paths"]
    exact = merton_value(paths["state_s"][:, :-1], 1 - paths["t"][:-1])
    show(["problem", "ERL² along paths"], [["merton_call", oracles.erl2(paths["y"][:, :-1], exact)]])


def collar_error(paths: dict[str, Array], hurst: float) -> float:
    covariance = oracles.fractional_covariance(hurst, paths["t"][1:])
    return oracles.erl2(
        paths["y"], oracles.gaussian_risk(covariance, paths["state_x"], lambda x: x.clip(0, 1), 2)
    )


def fractional(seeds: range) -> None:
    def row(hurst: float) -> list[Any]:
        with scratch() as folder:
            stop, collar = (
                run(f"problem={samples.fractional(folder, name, hurst)}")
                for name in ("stop_fractional", "collar_fractional")
            )
        value = f"{stop.output['y0']:.4f} ± {stop.output['y0_sampling_error']:.4f}"
        worse = [max(stop.wall, collar.wall), round(max(stop.megabytes, collar.megabytes))]
        return [
            hurst,
            value,
            f"{stop.output['y0_upper']:.3f}",
            _STOPPING[hurst],
            collar_error(collar.output["paths"], hurst),
            *worse,
        ]

    show(
        [
            "Hurst index",
            "stopping value",
            "dual",
            "published",
            "ERL² of the collar",
            "longest s",
            "peak MB",
        ],
        map(row, _STOPPING),
    )


def bounds(seeds: range) -> None:
    def row(path: Path) -> list[Any]:
        done = run(f"problem={path}")
        lower, upper = done.output["y0_lower"], done.output["y0_upper"]
        return [path.stem, f"{lower:.3f}", f"{upper:.3f}", f"{upper / lower - 1:.2%}", done.wall]

    show(
        ["problem", "y0_lower", "y0_upper", "apart", "s"],
        map(
            row,
            (
                PROBLEMS / "books/best_of_20.yaml",
                PROBLEMS / "memory/rough_put.yaml",
                PROBLEMS / "choices/basket_swing.yaml",
            ),
        ),
    )


PARTS = {part.__name__: part for part in (erl2, air, books, merton, fractional, bounds)}

if __name__ == "__main__":
    names, chosen_seeds = arguments(__doc__, PARTS)
    for name in names:
        PARTS[name](chosen_seeds)
