"""A sweep's results as a LaTeX table for a paper. It needs no package."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

from ..arrays import Array
from .measured import Measured
from .style import symbol
from .tables import latex_text, shown

_LONGEST = 22  # letters of a key's value
_SMALL = 36  # rows, beyond which the type is smaller
_A_PAGE = 54


class _Column(NamedTuple):
    alignment: str
    cells: list[str]


def plus_minus(mean: float, deviation: float | None, digits: int) -> str:
    """The mean ends where two significant digits of the deviation do. Without one it has `digits`."""
    size = max(abs(mean), deviation or 0)
    if not size:
        return "0"
    leading = math.floor(math.log10(size))
    last = math.floor(math.log10(deviation)) - 1 if deviation else leading - digits + 1
    last = max(last, leading - 7)
    power = 0 if -3 <= leading < 5 else leading
    numbers = [round(x, -last) / 10**power for x in ([mean, deviation] if deviation else [mean])]
    text = r" \pm ".join(f"{x + 0.0:.{max(power - last, 0)}f}" for x in numbers)
    if not power:
        return text
    return (f"({text})" if deviation else text) + rf" \times 10^{{{power}}}"


def _cell(runs: Array, digits: int, is_best: bool = False, bar: float | None = None) -> str:
    if not len(runs):
        return "--"
    text = plus_minus(float(runs.mean()), float(runs.std(ddof=1)) if len(runs) > 1 else bar, digits)
    return rf"{{\boldmath${text}$}}" if is_best else f"${text}$"


def _column(jobs: Sequence[Measured], of: Callable[[Measured], Array], digits: int) -> list[str]:
    """Among several jobs of one problem, the least is bold."""
    means: dict[tuple[str, ...], list[float]] = {}
    for job in (job for job in jobs if len(of(job))):
        means.setdefault(job.problem, []).append(of(job).mean())
    least = {problem: min(own) for problem, own in means.items() if own[1:]}
    return [
        _cell(of(job), digits, bool(len(of(job))) and of(job).mean() == least.get(job.problem))
        for job in jobs
    ]


def _value(key: str, job: Measured) -> str:
    value = job.values.get(key)
    text = PurePath(str(value)).name if key in ("problem", "solver") else shown(value, 7)
    text = latex_text(text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}...")
    return rf"{text}$^\dagger$" if key == "solver" and job.is_in_sample else text


def _seconds(job: Measured) -> Array:
    """Their mean alone, since their deviation says little."""
    return job.seconds.mean(keepdims=True) if len(job.seconds) else job.seconds


def _columns(jobs: Sequence[Measured], keys: Sequence[str], error: str) -> dict[str, _Column]:
    symbols = list(map(symbol, keys))
    columns = {}
    for key, name in zip(keys, symbols, strict=True):
        columns[name if symbols.count(name) == 1 else key] = _Column("l", [_value(key, job) for job in jobs])
    columns["Y₀"] = _Column("r", [_cell(job.y0, 5, bar=job.bar) for job in jobs])
    columns[error] = _Column("r", _column(jobs, lambda job: job.error, 2))
    columns["seconds"] = _Column("r", _column(jobs, _seconds, 2))
    columns["diverged"] = _Column("r", [str(job.diverged) for job in jobs])
    return columns


def _tabulars(columns: Mapping[str, _Column]) -> str:
    """One for each page."""
    rows = [" & ".join(row) + r" \\" for row in zip(*(x.cells for x in columns.values()), strict=True)]
    size = r"\footnotesize" if len(rows) > _SMALL or len(columns) > 6 else r"\small"
    top = [
        rf"{{{size}\setlength{{\tabcolsep}}{{4pt}}%",
        rf"\begin{{tabular}}{{{''.join(x.alignment for x in columns.values())}}}",
        r"\hline",
        " & ".join(map(latex_text, columns)) + r" \\",
        r"\hline",
    ]
    pages = [rows[first : first + _A_PAGE] for first in range(0, max(len(rows), 1), _A_PAGE)]
    return "\\par\n".join("\n".join([*top, *page, r"\hline", r"\end{tabular}}", ""]) for page in pages)


def results_table(jobs: Sequence[Measured], keys: Sequence[str], error: str, remarks: Sequence[str]) -> str:
    """`remarks` stand in comments. Columns that are the same in all rows are left out."""
    columns = _columns(jobs, keys, error)
    kept = {name: x for name, x in columns.items() if len(set(x.cells)) > 1 or name == "Y₀"}
    remarks = [
        "Mean ± standard deviation over the runs; for a single run, ± is the 95% bar of Y0.",
        "Bold is the least among the jobs of one problem. A dagger marks a solver that is scored in sample.",
        *(
            f"In all rows, {name} is {x.cells[0]}."
            for name, x in columns.items()
            if name not in kept and jobs
        ),
        *remarks,
    ]
    return "".join(f"% {' '.join(remark.split())}\n" for remark in remarks) + _tabulars(kept)
