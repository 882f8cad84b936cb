"""The parts of a formula that read texts and tables: comparisons, labels, `interp` and `lookup`."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, suggest
from . import tabular
from .data import Data, as_label
from .expr import Expr, const


def dotted(node: ast.expr) -> str:
    """A name such as `strike` or `market.spot`; else empty."""
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return f"{node.value.id}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _quoted(node: ast.expr) -> list[str]:
    """One text, or a list of them."""
    parts = node.elts if isinstance(node, ast.List | ast.Tuple) else [node]
    texts = [part.value for part in parts if isinstance(part, ast.Constant) and isinstance(part.value, str)]
    return texts if len(texts) == len(parts) else []


@dataclass(frozen=True, eq=False)
class TableReader:
    data: Data
    names: Mapping[str, Expr]
    """These come before a column of the same name."""
    build: Callable[[ast.expr], Expr]

    def _cells(self, node: ast.expr, only_words: bool = False) -> Sequence[str] | None:
        name = dotted(node)
        return self.data.texts(name, only_words) if name and name not in self.names else None

    def comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Expr | None:
        """None unless it is one of texts."""
        left, right = (right, left) if _quoted(left) else (left, right)
        quoted = _quoted(right)
        if not quoted and not (self._cells(left, True) and self._cells(right, True)):
            return None
        if not isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            raise InputError("texts are compared with ==, != or in.")
        if (cells := self._cells(left)) is None:
            self.build(left)  # an unknown name comes first
            raise InputError(
                f"only a table's column can be compared with a text; got {brief(ast.unparse(left))}."
            )
        own = np.array(list(map(as_label, cells)))
        if quoted:
            absent = (text for text in quoted if as_label(text) not in own)
            for text in (text for text in absent if not self.data.may_hold(dotted(left), text)):
                self.data.note(f"no row has {brief(text)} as its `{dotted(left)}`. {_among(text, cells)}")
            is_equal = np.isin(own, list(map(as_label, quoted)))
        elif len(others := self._cells(right) or ()) != len(own):
            raise InputError(f"columns of {len(own)} and {len(others)} rows cannot be compared.")
        else:
            is_equal = own == np.array(list(map(as_label, others)))
        is_known = self.data.has_word(dotted(left), quoted) & (
            bool(quoted) or self.data.has_word(dotted(right), ())
        )
        return const(np.where(is_known, is_equal == isinstance(op, ast.Eq | ast.In), np.nan))

    def positions(self, vector: Expr, name: str, index: ast.expr) -> Expr | None:
        """Of the labels that `index` holds, with NaN for a blank. None if it holds numbers."""
        wanted = _quoted(index) or self._cells(index)
        if wanted is None:
            return None
        choices = self.data.labellings(vector, name)
        found = [_places(wanted, labels) for labels in choices]
        whole = {tuple(places) for places in found if None not in places}
        if len(whole) > 1:
            raise InputError(
                f"several lists of labels fit `[{ast.unparse(index)}]`, in different orders. "
                "Pick from a state or from a table's column directly."
            )
        if whole:
            places = [np.nan if place == -1 else place for place in whole.pop()]
            return const(places[0] if isinstance(index, ast.Constant) else places)
        if not _quoted(index) and not self._cells(index, True):
            return None
        if not choices:
            raise InputError(f"`[{ast.unparse(index)}]` picks by label. Give the state its `names`.")
        best = min(range(len(found)), key=lambda j: found[j].count(None))
        i = found[best].index(None)
        where = "" if _quoted(index) else f"{self.data.place(i, len(wanted), dotted(index))}: "
        raise InputError(f"{where}unknown label {brief(wanted[i])}. {_among(wanted[i], choices[best])}")

    def call(self, name: str, args: list[ast.expr]) -> Expr:
        """Of `interp` or `lookup`."""
        table = dotted(args[2])
        if name == "interp" and table not in self.names and (grid := self.data.surface(table)):
            a, b = map(self.build, args[:2])
            return tabular.surface(
                a, b, self.data.as_knots(grid[0], a), self.data.as_knots(grid[1], b), grid[2]
            )
        knots, values = (self._constants(name, arg) for arg in args[1:])
        if len(knots) != len(values):
            raise InputError(f"{name}() has {len(knots)} knots, but {len(values)} values.")
        given = np.flatnonzero(~np.isnan(values))  # a column may be shorter than its table
        rows = np.arange(given[0], given[-1] + 1) if len(given) else np.arange(len(values))
        for arg, column in zip(args[1:], (knots, values), strict=True):
            for i in rows[np.isnan(column[rows])][:1].tolist():
                raise InputError(f"{self.data.place(i, len(column), dotted(arg))}: the value is missing.")
        if len(rows) < len(values):
            self.data.note(f"{name}() passes over the blank rows at the ends of `{ast.unparse(args[2])}`.")
        tabular.require_rising(
            knots[rows], lambda i: self.data.place(int(rows[i]), len(knots), dotted(args[1]))
        )
        function = tabular.interp if name == "interp" else tabular.lookup
        x = self.build(args[0])
        return function(x, self.data.as_knots(knots[rows], x), values[rows])

    def _constants(self, name: str, node: ast.expr) -> Array:
        if (expr := self.build(node)).op != "const":
            raise InputError(f"the knots and the values of {name}() must be columns or lists of constants.")
        return np.ravel(expr.value)


def _places(wanted: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    known = {"": -1} | {as_label(label): i for i, label in enumerate(labels)}
    return [known.get(as_label(text)) for text in wanted]


def _among(text: str, known: Sequence[str]) -> str:
    advice = suggest(text, set(filter(None, known)))
    return advice if len(advice) < 200 else advice[:197] + "..."
