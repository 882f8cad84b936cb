"""One look for every figure. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from ..store.storage import atomic

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vP<X"
REFERENCE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.7}
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-3, 5),
    "font.size": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
    "text.hinting": "none",
    "text.parse_math": False,  # a user's $ stays a $
    "text.usetex": False,
}
_QUICK_PNG: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}}
_GREEK = {"theta": "θ", "beta": "β", "kappa": "κ", "sigma": "σ", "ridge": "λ"}


@contextmanager
def drawing(*paths: Path, figure: Figure | None = None) -> Iterator[Figure]:
    """A figure that is saved under each of `paths` afterwards."""
    with matplotlib.rc_context(_STYLE):
        figure = figure or Figure(layout="constrained")
        yield figure
        for path in paths:
            with atomic(path) as file:
                kind = path.suffix[1:].lower()
                figure.savefig(file, format=kind, **(_QUICK_PNG if kind == "png" else {}))
            figure.set_layout_engine("none")


def panels(figure: Figure, rows: int, columns: int, **shared: Any) -> Any:
    """Axes [row, column], with the figure sized to hold them."""
    figure.set_size_inches(max(4.6 * columns, 5.6), 3.4 * rows + 0.2)
    return figure.subplots(rows, columns, squeeze=False, **shared)


def plain_log(axis: Any) -> None:
    """Label a logarithmic axis without mathtext."""
    low, high = axis.get_view_interval()
    if high > 5 * low:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    else:
        axis.set_major_locator(MaxNLocator(3))
        axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(
        FuncFormatter(
            lambda x, _: f"{x:g}" if 1e-3 <= x < 1e5 else re.sub(r"\.?0*e(-?)\+?0*", r"e\1", f"{x:.2e}")
        )
    )
    axis.set_minor_formatter(NullFormatter())


def is_drawable(text: str) -> bool:
    """Whether the figures' font has its letters. Those of Chinese or Japanese, for one, would be boxes."""
    return text.isascii() or all(map(get_font(findfont(FontProperties())).get_char_index, map(ord, text)))


def drawable(text: str) -> str:
    return text if is_drawable(text) else text.encode("ascii", "backslashreplace").decode()


def title(summary: Mapping[str, Any]) -> str:
    """The page has the names as text, whatever their script."""
    return ", ".join(filter(is_drawable, [summary["problem"], f"solver {summary['solver']}"]))


def symbol(key: str) -> str:
    name = key.rpartition(".")[2]
    return _GREEK.get(name, name)


def label(values: Mapping[str, Any]) -> str:
    """Overrides in a few words, such as `entropic, θ = 0.1`."""
    parts = []
    for key, value in values.items():
        if value is not None:
            is_name = key in ("problem", "solver")
            parts.append(Path(str(value)).name if is_name else f"{symbol(key)} = {value}")
    return ", ".join(map(drawable, parts))
