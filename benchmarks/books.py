"""Books that are valued by trade: how time and memory grow, and the time beside an earlier release's."""

import sys
from pathlib import Path

import numpy as np

from .harness import arguments, measure, run, scratch, show, unpack_release

_COMMAND = "from sigbsde_cli.cli.main import command; command()"
_OPTIONS = """T: 2
table: options.csv
state:
  s: {size: 50, start: 100, drift: 0.03 * s, diffusion: 0.25 * s}
correlation: 0.4
events: [{at: term, pay: 'quantity * max(s[stock] - strike, 0)'}]
position: 0
risk: discounted(0.03)
credit: {counterparty: bank, hazard: 0.02}
capital: {horizon: 0.04, levels: [0.99]}
"""
_SPREADS = """T: 5
table: pairs.csv
state:
  s: {size: 6, start: 100, drift: 0.02 * s, diffusion: 0.25 * s}
correlation: 0.4
events: [{at: term, pay: '-size * max(ratio * s[b] - s[a], 0)'}]
position: 0
risk: discounted(0.03)
"""
_FUNDS = """T: 5
table: pairs.csv
state:
  r: {start: 0.02, drift: 0.2 * (0.03 - r), diffusion: 0.01}
  f: {size: 6, start: 100, drift: r * f, diffusion: 0.15 * f}
correlation: 0.3
events: [{at: term, pay: '-size * max(110 * ratio - f[a]^share * f[b]^(1 - share), 0)'}]
position: 0
risk: discounted(r)
"""


def pairs(folder: Path, text: str, count: int) -> Path:
    """A book whose trades each read two of six assets."""
    rng = np.random.default_rng(count)
    lines = ["a,b,term,size,ratio,share"]
    for _ in range(count):
        a, b = rng.choice(6, 2, replace=False)
        term, size, share = rng.integers(1, 6, 3)
        lines.append(f"{a},{b},{term},{size},{rng.uniform(0.8, 1.1):.2f},{share / 5}")
    (folder / "pairs.csv").write_text("\n".join(lines))
    (folder / "pairs.yaml").write_text(text)
    return folder / "pairs.yaml"


def options(folder: Path, count: int) -> Path:
    rng = np.random.default_rng(0)
    columns = [rng.integers(low, high, count) for low, high in ((0, 20), (0, 50), (80, 121), (1, 9), (-5, 9))]
    rows = [
        f"B{bank},{stock},{strike},{term / 4},{size}"
        for bank, stock, strike, term, size in zip(*columns, strict=True)
    ]
    (folder / "options.csv").write_text("\n".join(["bank,stock,strike,term,quantity", *rows]))
    (folder / "options.yaml").write_text(_OPTIONS)
    return folder / "options.yaml"


def scaling() -> None:
    with scratch() as folder:
        runs = {count: run(f"problem={options(folder, count)}", "workers=1") for count in (1000, 10_000)}
    rows = [
        [count, x.output["trust"], x.wall, x.wall / runs[1000].wall, x.megabytes] for count, x in runs.items()
    ]
    show(["trades", "trust", "s", "ratio", "peak MB"], rows)


def release() -> None:
    with scratch() as folder:
        unpack_release(folder / "release")

        def seconds(root: Path, problem: Path) -> float:
            program = f"import sys; sys.path.insert(0, {str(root)!r}); {_COMMAND}"
            words = [
                "run",
                f"problem={problem}",
                "workers=1",
                f"hydra.run.dir={folder / 'out'}",
                "overwrite=true",
            ]
            return measure([sys.executable, "-c", program, *words]).wall

        seconds(folder / "release", pairs(folder, _SPREADS, 6))  # it compiles its kernels
        rows = []
        for name, text in (("spreads", _SPREADS), ("funds", _FUNDS)):
            for count in (6, 40, 200):
                then, now = (
                    seconds(root, pairs(folder, text, count)) for root in (folder / "release", Path.cwd())
                )
                rows.append([f"{count} {name}", then, now, now / then])
    show(["problem", "the release, s", "now, s", "ratio"], rows)


if __name__ == "__main__":
    names, _ = arguments(__doc__, ["scaling", "release"])
    if "scaling" in names:
        scaling()
    if "release" in names:
        release()
