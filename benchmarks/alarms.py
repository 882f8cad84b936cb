"""How often a warning fires on problems that are sound, and on some that are not."""

from typing import Any

from sigbsde_cli import DivergedError, solve

from .harness import arguments, scratch, show

_STOCK = "T: 1\nstate:\n  s: {start: 100, drift: 0.05 * s, diffusion: %s * s}\n"
_BROWNIAN = "T: 1\nstate:\n  x: {start: 0, drift: 0, diffusion: 1}\n"
_CLAIMS = (
    "T: 1\nstate:\n  c: {start: 0}\nposition: 0\n"
    "events:\n  - {rate: 2, draw: {j: '%s'}, pay: -j}\nrisk: entropic(%s)"
)
SOUND = {
    "bonus": _STOCK % 0.2 + "terminal: clip(s - 100, 0, 50) + 1000 * (s > 170)\ndriver: 0",
    "wild_heston": "T: 1\nstate:\n  s: {start: 100, drift: 0, diffusion: sqrt(v) * s}\n"
    "  v: {start: 0.04, drift: 0.5 * (0.04 - v), diffusion: sqrt(v)}\n"
    "correlation: 0.1\nterminal: max(s - 100, 0)\ndriver: 0",
    "volatile_call": _STOCK % 1.0 + "terminal: max(s - 150, 0)\ndriver: 0",
    "inverse": _STOCK % 0.8 + "terminal: 1e4 / s\ndriver: 0",
    "light_gamma_claims": _CLAIMS % ("gamma(8, 1)", 0.2),
    "capped_claims": (_CLAIMS % ("lognormal(0, 1)", 0.1)).replace("pay: -j", "pay: '-min(j, 30)'"),
    "light_claims": _CLAIMS % ("exponential(2)", 0.2),
}
UNSOUND = {
    "pole": _BROWNIAN + "terminal: 1 / abs(x - 1)\ndriver: 0",
    "fast_growth": _BROWNIAN + "terminal: exp(x^2 / 2)\ndriver: 0",
    "sold_call": _STOCK % 0.2 + "position: -max(s - 100, 0)\nrisk: entropic(0.01)",
    "heavy_claims": _CLAIMS % ("exponential(2)", 0.6),
    "heavy_gamma_claims": _CLAIMS % ("gamma(0.5, 4)", 0.3),
    "lognormal_claims": _CLAIMS % ("lognormal(0, 0.5)", 0.01),
}


def row(name: str, seeds: range) -> list[Any]:
    alarms = 0
    with scratch() as folder:
        (folder / "problem.yaml").write_text((SOUND | UNSOUND)[name])
        for seed in seeds:
            try:
                alarms += "infinite" in " ".join(
                    solve(folder / "problem.yaml", seed=seed, M=4096, N=16, fresh=1).warnings
                )
            except DivergedError as error:
                alarms += "infinite" in str(error)
    return [name, "yes" if name in SOUND else "no", f"{alarms} of {len(seeds)}"]


if __name__ == "__main__":
    names, seeds = arguments(__doc__, SOUND | UNSOUND, seeds=20)
    show(["problem", "sound", "told that a moment is infinite"], (row(name, seeds) for name in names))
