"""Tables as plain text, Markdown, LaTeX, HTML and CSV. In each, users' text stays text."""

import html
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import listed
from ..store import storage

if TYPE_CHECKING:
    from ..study.evaluation import Evaluation

_LATEX = str.maketrans(
    {
        **{special: f"\\{special}" for special in "&%$#_{}"},
        **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
        **{
            "<": r"\textless{}",
            ">": r"\textgreater{}",
            "|": r"\textbar{}",
            "[": "{[}",
            "]": "{]}",
            "*": "{*}",
        },
        **{"±": r"$\pm$", "²": "$^2$", "θ": r"$\theta$", "β": r"$\beta$", "κ": r"$\kappa$", "σ": r"$\sigma$"},
        **{"λ": r"$\lambda$", "₀": "$_0$"},
    }
)


def latex_text(text: str) -> str:
    return text.translate(_LATEX)


def shown(value: Any, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else " ".join(str(value).split())


@dataclass(frozen=True, eq=False)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]

    @classmethod
    def of(cls, columns: Mapping[str, Sequence[Any]]) -> "Table":
        return cls(list(columns), list(zip(*columns.values(), strict=True)))

    @property
    def _cells(self) -> list[list[str]]:
        digits = [7 if column == "y0" or "." in column else 3 for column in self.columns]
        return [list(map(shown, row, digits)) for row in (self.columns, *self.rows)]

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self._cells, strict=True)]
        return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in self._cells)

    def markdown(self) -> str:
        def escaped(cell: str) -> str:
            return re.sub(
                r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", html.escape(cell, quote=False)
            )

        head, *body = ("| " + " | ".join(map(escaped, row)) + " |\n" for row in self._cells)
        return head + "|" + "---|" * len(self.columns) + "\n" + "".join(body)

    def latex(self) -> str:
        head, *body = (" & ".join(latex_text(cell) for cell in row) + " \\\\\n" for row in self._cells)
        lines = "\\hline\n".join(["", head, "".join(body), ""])
        return f"\\begin{{tabular}}{{{'l' * len(self.columns)}}}\n{lines}\\end{{tabular}}\n"

    def html(self) -> str:
        def line(row: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>\n"

        head, *body = self._cells
        return f"<table>\n{line(head, 'th')}{''.join(line(row, 'td') for row in body)}</table>"

    def csv(self) -> str:
        return storage.csv_text(self.columns, self.rows)

    def write_typeset(self, stem: Path) -> None:
        storage.write_text(stem.with_suffix(".md"), self.markdown())
        storage.write_text(stem.with_suffix(".tex"), self.latex())

    def only(self, columns: Sequence[str]) -> "Table":
        """Those of `columns` that hold something."""
        places = [self.columns.index(column) for column in columns]
        places = [i for i in places if any(row[i] is not None for row in self.rows)]
        return Table([self.columns[i] for i in places], [[row[i] for i in places] for row in self.rows])


def _capital_lines(columns: Mapping[str, Sequence[Any]]) -> dict[str, str]:
    """At the last horizon and the highest level."""
    last = {name: values[-1] for name, values in columns.items()}
    when = f" (by t = {last.get('t', 0):.4g})"
    names = {"var": "VaR", "es": "expected shortfall"} if last else {}
    return {
        f"{name} {100 * last['level']:g}%": f"{last[key]:.6g} ± {last[f'{key}_error']:.2g}{when}"
        for key, name in names.items()
    }


def _first_few(values: Any) -> str:
    return listed([shown(x, 5) for x in np.ravel(values).tolist()], 4)


def result_lines(summary: Mapping[str, Any], folder: Path, details: Mapping[str, Any]) -> str:
    """The short table that a job prints."""
    get = summary.get
    settings = summary["settings"]
    capital = details.get("capital")
    credit = details.get("credit")

    def when(key: str, text: str) -> str | None:
        return None if get(key) is None else text.format_map(summary)

    deviation = when("erl2_std", " ± {erl2_std:.2g}") or ""
    z0_error = f" ± {np.max(summary['z0_error']):.2g}" if get("z0_error") else ""
    lines = {
        "problem": summary["problem"],
        "solver": f"{summary['solver']} (M={settings['M']}, N={get('steps') or settings['N']})",
        "runs": f"{summary['runs']}"
        + (f", of which {summary['diverged']} diverged" if summary["diverged"] else ""),
        "Y0": when("y0", "{y0:.7g}" + (when("trust", "  ({trust})") or "")),
        "error": when("y0_error", "± {y0_error:.2g} (95%, the whole error)")
        or when(
            "y0_sampling_error",
            "± {y0_sampling_error:.2g} (95%, sampling only; tolerance=1e-3 bounds all of it)",
        ),
        "bounds": when("y0_lower", "{y0_lower:.7g} to {y0_upper:.7g} (the fitted rule and its dual)"),
        "price": when("price", "{price:.7g} ± {price_error:.2g}"),
        "unhedged": when(
            "unhedged",
            "{unhedged:.7g}" + (when("unhedged_error", " ± {unhedged_error:.2g}") or "  (unreliable)"),
        ),
        "first holding": get("hedge") is not None and _first_few(summary["hedge"]),
        "reference Y0": when("reference_y0", "{reference_y0:.7g}"),
        "Z0": get("y0") is not None and _first_few(summary["z0"]) + z0_error,
        **_capital_lines(capital or {}),
        "CVA": credit and f"{sum(credit['cva']):.6g} ± {sum(credit['cva_error']):.2g}",
        "expected loss": None
        if capital
        else when("loss", "{loss[expected]:.6g} ± {loss[expected_error]:.2g}"),
        "ERL²": when("erl2_mean", "{erl2_mean:.3g}" + deviation + " (reference: {reference})"),
        "scored": get("scored"),
        "Y along paths": when("erl2_estimate", "off by about {erl2_estimate:.2%} of its size"),
        "ERL² of Z": when("erl2_z_mean", "{erl2_z_mean:.3g}"),
        "ERL², out of sample": when("erl2_out_of_sample", "{erl2_out_of_sample:.3g}"),
        "hedging error": when(
            "hedging_error_relative", "{hedging_error:.3g} ({hedging_error_relative:.1%} of no hedge)"
        ),
        "learned rate": when("rate_error", "{rate_error:.2g} from the optimum, on average"),
        "seconds a run": when("seconds_per_run", "{seconds_per_run:.3g}"),
        "folder": str(folder),
    }
    return _aligned({name: text for name, text in lines.items() if text})


def _aligned(lines: Mapping[str, Any]) -> str:
    width = max(map(len, lines))
    return "".join(f"{name:{width}}  {text}\n" for name, text in lines.items())


def along_path(result: "Evaluation") -> Table:
    """Several paths follow each other, and a last column numbers them."""
    paths = len(result.y) if result.y.ndim > 1 else 1

    def parts(values: Any) -> list[list[Any]]:
        return np.reshape(values, (result.y.size, -1) if np.size(values) else (result.y.size, 0)).T.tolist()

    noise = result.z.shape[-1]
    columns: dict[str, Any] = {"t": result.t.tolist() * paths, "y": parts(result.y)[0]}
    columns |= {"z" if noise == 1 else f"z_{j}": z for j, z in enumerate(parts(result.z))}
    columns["date"] = result.date * paths if result.date else [None] * result.y.size
    kinds = {"delta": result.delta, "worst": result.worst, "hold": result.hold, "control": result.control}
    for kind, found in kinds.items():
        for name, values in found.items():
            own = parts(values)
            labels = result.labels.get(name) or range(len(own))
            names = [f"{kind}_{name}_{label}" for label in labels] if len(own) > 1 else [f"{kind}_{name}"]
            columns |= dict(zip(names, own, strict=True))
    if result.choice is not None:
        columns["choice"] = parts(result.choice)[0]
    if result.y.ndim > 1:
        columns["path"] = np.repeat(np.arange(paths), len(result.t)).tolist()
    return Table.of(columns)
