"""What signature words, splines and the joint regression each contribute to the ERL² of `sig`."""

from collections.abc import Iterator
from typing import Any

from .harness import arguments, run, show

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


def rows(names: list[str], seeds: range) -> Iterator[list[Any]]:
    for name in names:
        jobs = (
            run(*problem, *VARIANTS[name], "M=16384", "N=100", f"runs={len(seeds)}") for problem in _PROBLEMS
        )
        yield [
            name.replace("_", " ") if name != "sig_paper" else name,
            *(job.output["erl2_mean"] for job in jobs),
        ]


if __name__ == "__main__":
    show(["variant", "bergman_spread", "asian_geometric"], rows(*arguments(__doc__, VARIANTS, seeds=4)))
