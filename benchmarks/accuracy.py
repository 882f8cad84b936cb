"""The accuracy of `sig` on the built-in problems, and of every solver on the paper's examples."""

from collections.abc import Iterator
from typing import Any

from .harness import arguments, run, show, worst

_NARROW, _WIDE = ("M=32768", "N=100"), ("M=16384", "N=40")
TARGETS = {
    "ambiguous": (0.1730069, 0.001, _NARROW),
    "bergman_spread": (2.958453, 0.001, _NARROW),
    "entropic_collar": (0.1682201, 0.002, _NARROW),
    "short_call": (12.77268, 0.001, _NARROW),
    "asian_geometric": (5.546819, 0.001, _NARROW),
    "lookback": (16.28196, 0.001, _NARROW),
    "bermudan_put": (4.477805, 0.001, _NARROW),
    "heston_call": (9.242521, 0.002, _NARROW),
    "hpw_bounded": (-1.383395, 0.003, _WIDE),
    "hjb_100": (4.590162, 0.0005, _WIDE),
    "allen_cahn_100": (0.052802, 0.002, _WIDE),
    "default_risk_100": (57.3, 0.005, _WIDE),
    "bergman_100": (21.299, 0.005, _WIDE),
}
"""Y0, the relative tolerance and the sizes."""
_ERL2 = {"linear": 1.3e-4, "entropic": 1e-4, "cir": 1e-4, "ambiguous": 3e-4}


def y0_rows(names: list[str], seeds: range) -> Iterator[list[Any]]:
    for name in names:
        true, tolerance, sizes = TARGETS[name]
        runs = [run(f"problem={name}", *sizes, f"seed={seed}") for seed in seeds]
        error = worst((each.output["y0"] for each in runs), true)
        wall, megabytes = max(each.wall for each in runs), max(each.megabytes for each in runs)
        met = abs(error) <= tolerance and wall <= 30 and megabytes <= 4000
        yield [
            name,
            str(true),
            f"{tolerance:.2%}",
            f"{error:+.3%}",
            wall,
            round(megabytes),
            "yes" if met else "no",
        ]


def erl2_rows() -> Iterator[list[Any]]:
    for name, target in _ERL2.items():
        summary = run(f"problem={name}", "M=8192", "N=500", "runs=50").output
        yield [name, target, *map(summary.get, ("erl2_mean", "erl2_std", "erl2_z_mean", "diverged"))]


if __name__ == "__main__":
    names, seeds = arguments(__doc__, [*TARGETS, "erl2", "air"])
    if chosen := [name for name in names if name in TARGETS]:
        show(
            ["problem", "Y0", "tolerance", "worst error", "longest s", "peak MB", "met"],
            y0_rows(chosen, seeds),
        )
    if "erl2" in names:
        show(["problem", "target", "mean ERL²", "std", "ERL² of Z", "diverged"], erl2_rows())
    if "air" in names:
        air = run("problem=ambiguous", "solver=air", f"runs={len(seeds)}").output
        error = worst((record["y0"] for record in air["records"]), TARGETS["ambiguous"][0])
        show(
            ["solver", "worst error of Y0", "distance from the optimal rate"],
            [["air", f"{error:+.3%}", air["rate_error"]]],
        )
