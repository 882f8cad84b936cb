"""A file's times as years: from years, counts of steps, named units or dates."""

import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..cells import Cells, is_number, marks_shown, numbers
from ..dates import YEAR, is_serial, is_timestamp, looks_like_date, moments, spelt
from ..sheet import folded
from .layout import Layout, Times

_UNITS = {"1 day": "days?|d", "1 week": "weeks?|w", "1 month": "months?|mths?|m", "3 months": "quarters?|q"}
_AROUND = r"(?:t|time|projection|proj)?\(?(?:in)?(?:{})\)?(?:index|no\.?|number)?"
_YEARS = re.compile(_AROUND.format("years?|yrs?|y"))
_STEPS = re.compile(_AROUND.format("steps?|periods?|index"))
_COUNTED = re.compile(r"([^\W\d]*)[ _=:.]*(\d+(?:[.,]\d+)?) *([^\W\d]*)")  # t0, Month 12, 3M
_FINEST = 400  # steps a year, of the even grids that rounded times may stand for


def _unit(name: str) -> str | None:
    return next(
        (unit for unit, word in _UNITS.items() if re.fullmatch(_AROUND.format(word), folded(name))), None
    )


def counts_time(name: str) -> bool:
    """Beside the names of a price file's time."""
    plain = folded(name)
    return len(plain) > 1 and bool(_unit(name) or _YEARS.fullmatch(plain) or _STEPS.fullmatch(plain))


def is_time(title: str) -> bool:
    """Whether a cell of a header may be one."""
    return is_number(title) or looks_like_date(title) or bool(_COUNTED.fullmatch(title))


def header_times(titles: Sequence[str], delimiter: str, layout: Layout) -> Times:
    if all(map(is_number, titles)) or any(map(looks_like_date, titles)):
        return times_of(np.array(titles), "", delimiter, layout)
    parts = [match.groups() for title in titles if (match := _COUNTED.fullmatch(title))]
    if len(parts) < len(titles) or len(words := {folded(before + after) for before, _, after in parts}) > 1:
        raise InputError(f"the header's times, {titles[0]} to {titles[-1]}, must all be of one form.")
    word = words.pop()
    is_known = _unit(word) or _YEARS.fullmatch(word)
    return times_of(np.array([part[1] for part in parts]), word if is_known else "", delimiter, layout)


def _are_dates(stamps: Array, texts: list[str], name: str, layout: Layout) -> bool:
    if stamps.dtype.kind == "M" or not is_number(texts[0]) or all(map(is_timestamp, texts)):
        return True
    is_dated = re.search("date|datum", folded(name)) and "0" not in texts
    return bool(is_dated) or (all(map(is_serial, texts)) and not layout.step)


def times_of(stamps: Array, name: str, delimiter: str, layout: Layout) -> Times:
    """`name` is that of their column, and empty for a header. They keep their order."""
    texts = [str(stamp).removesuffix(".0") for stamp in stamps.astype(str)]
    column = Cells(name or "header", range(1, len(texts) + 1), texts)
    if _are_dates(stamps, texts, name, layout) and (stamps.dtype.kind != "f" or np.isfinite(stamps).all()):
        return _dated(column, layout)
    if stamps.dtype.kind in "fiu":
        values = np.array(texts, float) if stamps.dtype == np.float32 else stamps.astype(float)
    else:
        values = numbers(column, delimiter, marks_shown(texts) or ({"."} if delimiter == "," else set()))
    if not np.isfinite(values).all():
        raise InputError(f"`{name}` holds a time that is missing or not finite.")
    return _counted(values, name, layout)


def _dated(column: Cells, layout: Layout) -> Times:
    when = moments(column, None)
    origin = layout.today or min(when)
    if min(when) < origin:
        raise InputError(f"the scenarios begin on {spelt(min(when))}, which lies before `today`.")
    return Times(np.array([(each - origin) / YEAR for each in when]), origin)


def _counted(values: Array, name: str, layout: Layout) -> Times:
    unit = _unit(name)
    is_whole = (values == values.round()).all()
    is_years = bool(_YEARS.fullmatch(folded(name)))
    what = f"'{name}'" if name else "the header"
    are_steps = is_whole and (np.diff(np.unique(values)) == 1).all()
    if (is_years or not name) and is_whole and 1900 < values.min() < 2200:
        first = layout.today.year if layout.today else values.min()
        layout.notes.append(f"{what} is read as calendar years, with {first:.0f} as t = 0.")
        return Times(layout.after("1 year", values - first))
    if layout.step and is_whole and (are_steps or not (unit or is_years)):
        return Times(layout.after(layout.step, values))
    if unit:
        of_year = f"{layout.after(unit, np.array([12.0]))[0] / 12:.4g}"
        layout.notes.append(f"{what} is read as counts of {unit}, each about {of_year} years.")
        return Times(layout.after(unit, values))
    return _as_years(values, name, what, layout)


def _as_years(values: Array, name: str, what: str, layout: Layout) -> Times:
    plain = folded(name)
    is_whole = (values == values.round()).all()
    if is_whole and (_STEPS.fullmatch(plain) or not name):
        raise InputError(
            f"{what} counts steps. Say what one is worth, as in `step: 1 month` or `step: 1 year`."
        )
    if is_whole and not _YEARS.fullmatch(plain) and (plain != "t" or values.max() > 100):
        layout.notes.append(f"{what} is read as years. If it counts steps, give `step`.")
    if layout.step and not np.allclose(
        np.diff(np.unique(values)), layout.after(layout.step, np.ones(1)), rtol=0.1
    ):
        raise InputError(f"{what} holds years that do not lie `step` apart. Remove `step`.")
    return _unrounded(values)


def _unrounded(t: Array) -> Times:
    """The simplest even grid from 0 that gives these times, when it is rounded as they are."""
    ranked = np.unique(t)
    counts = np.searchsorted(ranked, t) + (1 if ranked[0] > 0 else 0)
    decimals = next((d for d in range(10) if (t.round(d) == t).all()), 0)
    if decimals < 2 or len(ranked) < 3:
        return Times(t)
    powers = np.floor(np.log10(np.where(t == 0, 1, np.abs(t))))
    digits = next(d for d in range(1, 18) if d == 17 or all(float(f"{x:.{d}g}") == x for x in t))
    slack = 0.5001 * np.maximum(10.0**-decimals, 10 ** (powers + 1 - digits))
    rough = Fraction(float(ranked[-1] / counts.max()))
    for step in (rough.limit_denominator(most) for most in range(1, _FINEST)):
        even = counts * step.numerator / step.denominator
        if (np.abs(even - t) <= np.minimum(slack, float(step) / 10)).all():
            return Times(even, None, float(np.abs(even - t).max()))
    return Times(t)
