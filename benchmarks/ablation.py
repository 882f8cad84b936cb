"""What signature words, splines and the joint regression each contribute to the ERL² of `sig`."""

from collections.abc import Iterator
from typing import Any

from . import samples
from .accuracy import collar_error
from .harness import arguments, run, scratch, show

# The logarithm of the geometric average is normal, given the path so far.
_LEFT = "(T - t)"
_MEAN = f"((integral(log(s)) + {_LEFT} * log(s) + (r - sigma**2 / 2) * {_LEFT}**2 / 2) / T)"
_DEVIATION = f"max(sigma * sqrt(max({_LEFT}, 0)**3 / 3) / T, 1e-12)"
_MONEYNESS = f"({_MEAN} - log(strike)) / {_DEVIATION}"
ASIAN = (
    f"exp(-r * {_LEFT}) * (exp({_MEAN} + {_DEVIATION}**2 / 2) * normal_cdf({_MONEYNESS} + {_DEVIATION})"
    f" - strike * normal_cdf({_MONEYNESS}))"
)
_PROBLEMS = [["problem=bergman_spread"], ["problem=asian_geometric", f"problem.exact.y={ASIAN}"]]
VARIANTS = {
    "all": ["solver.words=true"],
    "no_words": ["solver.words=false"],
    "no_splines": ["solver.knots=0"],
    "no_joint": ["solver.words=true", "solver.joint=false"],
    "state_and_words": ["solver.indices=[s]", "solver.words=true"],
    "state_alone": ["solver.indices=[s]", "solver.words=false"],
    "sig_paper": ["solver=sig_paper"],
}
_MEMORIES = {
    "state alone": ["solver.words=false"],
    "plain signature": ["solver.knots=0"],
    "fading memory": [],
}


def rows(names: list[str], seeds: range) -> Iterator[list[Any]]:
    for name in names:
        jobs = (
            run(*problem, *VARIANTS[name], "M=16384", "N=100", f"runs={len(seeds)}") for problem in _PROBLEMS
        )
        yield [
            name.replace("_", " ") if name != "sig_paper" else name,
            *(job.output["erl2_mean"] for job in jobs),
        ]


def memory_rows() -> Iterator[list[Any]]:
    for hurst in (0.1, 0.7):
        with scratch() as folder:
            stop, collar = (
                samples.fractional(folder, name, hurst, 30_000)
                for name in ("stop_fractional", "collar_fractional")
            )
            for name, keys in _MEMORIES.items():
                value, paths = (
                    run(f"problem={stop}", *keys).output["y0"],
                    run(f"problem={collar}", *keys).output["paths"],
                )
                yield [hurst, name, f"{value:.3f}", collar_error(paths, hurst)]


if __name__ == "__main__":
    names, seeds = arguments(__doc__, [*VARIANTS, "memory"], seeds=2)
    if variants := [name for name in names if name in VARIANTS]:
        show(["variant", "bergman_spread", "asian_geometric"], rows(variants, seeds))
    if "memory" in names:
        show(["Hurst index", "features", "stopping value", "ERL² of the collar"], memory_rows())
