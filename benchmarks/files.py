"""What reading tables and scenarios costs, and how soon input past a limit is refused."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from .harness import Measured, measure, run, scratch, show

_LOAD = """
import sys, time, pandas, sigbsde_cli.problem.load
started = time.perf_counter()
try:
    pandas.read_csv(sys.argv[1]) if sys.argv[1].endswith(".csv") else sigbsde_cli.load_problem(sys.argv[1])
except sigbsde_cli.InputError as error:
    assert "limit" in str(error), error
print(time.perf_counter() - started)
"""
_STOCK = (
    "T: 1\nterminal: max(95 - s, 0)\ndriver: 0\nstate:\n  s: {start: 100, drift: 0, diffusion: '%s * s'}\n"
)


def _load(path: Path) -> Measured:
    return measure([sys.executable, "-c", _LOAD, path])


def _scenarios(folder: Path, paths: int) -> Path:
    """Of 12 variables on 360 dates."""
    rng, (number, step) = np.random.default_rng(0), np.indices((paths, 360)).reshape(2, -1)
    values = {f"x{j}": (1 + (step > 0) * rng.random(len(step))).round(6) for j in range(12)}
    pyarrow.csv.write_csv(pyarrow.table({"scenario": number, "month": step, **values}), folder / "paths.csv")
    (problem := folder / "paths.yaml").write_text("scenarios: paths.csv\nterminal: x0\ndriver: 0")
    return problem


def _rows(folder: Path) -> Iterator[list[Any]]:
    few = _load(_scenarios(folder, 1000))
    many, plain = _load(_scenarios(folder, 10_000)), _load(folder / "paths.csv")
    seconds, size = float(many.output), 8e-6 * 10_000 * 360 * 12
    yield ["10,000 scenarios", "pandas' read_csv", seconds, seconds / float(plain.output), many.megabytes]
    yield ["The same", "1,000 scenarios", seconds, seconds / float(few.output), many.megabytes]
    yield ["Its memory", "the numbers' own size", None, many.megabytes / size, many.megabytes]

    t, s = np.linspace(0, 1, 21), np.arange(40, 190, 5)
    pd.DataFrame(0.2 + 0.3 * np.log(s / 100) ** 2 / (1 + t[:, None]), t, s).to_csv(folder / "surface.csv")
    (folder / "a.yaml").write_text(_STOCK % "interp(t, s, surface)" + "tables: {surface: surface.csv}")
    (folder / "b.yaml").write_text(_STOCK % "(0.2 + 0.3 * log(clip(s, 40, 185) / 100)^2 / (1 + t))")
    sizes = "M=32768", "N=100", "solver.refine=false", "solver.fresh=1"
    tabled, written = (
        min((run(f"problem={folder / name}", *sizes) for _ in range(2)), key=lambda done: done.cpu)
        for name in ("a.yaml", "b.yaml")
    )
    yield ["A surface of 21 by 30", "a formula", tabled.wall, tabled.cpu / written.cpu, tabled.megabytes]

    trades = pd.DataFrame({"name": np.arange(2_000_000), "amount": 1})
    trades.to_csv(folder / "trades.csv", index=False)
    trades[:100_000].to_excel(folder / "trades.xlsx", index=False)
    for name in ("trades.csv", "trades.xlsx"):
        (folder / "c.yaml").write_text(_STOCK % 0.2 + f"table: {name}")
        refused = _load(folder / "c.yaml")
        yield [f"Refusing too many {name}", None, refused.wall, None, refused.megabytes]


def main() -> None:
    with scratch() as folder:
        show(["job", "against", "s", "ratio", "peak MB"], _rows(folder))
