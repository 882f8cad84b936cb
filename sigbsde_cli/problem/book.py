"""The keys `terminal` and `position`, and the trades of a book."""

from collections.abc import Sequence
from typing import Any

from ..errors import InputError, within
from ..formula.clock import at_instants
from ..formula.expr import Expr, apply, is_zero, total, widened
from ..formula.program import Formula
from .reader import Reader, check_formula
from .terms import Book, TradeBound


class Trades:
    """Collects the trades: those of `position`, then any that only an event names."""

    def __init__(self, reader: Reader, key: str, value: Any) -> None:
        self._reader = reader
        self._key = key
        self.sign = -1.0 if key == "position" else 1.0
        self.names: list[str] = []
        self.bounds: list[TradeBound] = []
        self._losses: list[tuple[range, Expr]] = []
        is_named = key == "position" and isinstance(value, dict)
        if is_named and not value:
            raise InputError("position: the book has no trades. Write 0 for none.")
        for name, text in value.items() if is_named else [(None, value)]:
            expr = self._read(name, text)
        self.is_book = is_named or bool(expr.size)
        self._text = "the book" if is_named else value
        self._total = reader.lowered(key, total(apply("sum", loss) for _, loss in self._losses))

    @property
    def terminal(self) -> Formula:
        return Formula(self._key, self._text, self._total)

    def add_kind(self, key: str, names: Sequence[str], position: Any) -> range:
        """The trades of one of `trades`, whose table is in scope."""
        rows = range(len(self.names), len(self.names) + len(names))
        self.names += names
        self.is_book = True
        if position is not None:
            loss = -widened(self._reader.formula(key, position, len(names)).expr, len(names))
            self._losses.append((rows, loss))
            self._total += apply("sum", loss)
        return rows

    def _read(self, name: str | None, text: Any) -> Expr:
        reader = self._reader
        key = self._key
        place = key if name is None else f"{key}.{name}"
        expr = reader.parse(place, text)
        with within(place):
            expr = reader.scope.whole(expr)
        check_formula(place, expr, None if key == "position" else 0)
        if name is not None or expr.size or not is_zero(expr):  # a plain 0 is no trade
            self._losses.append((self._add(name, expr.size), expr if self.sign > 0 else -expr))
        return expr

    def _add(self, name: object, size: int) -> range:
        table = self._reader.table
        if not size:
            names = [self._key if name is None else str(name)]
        elif table and size == len(table.rows):
            names = [row if name is None else f"{name}: {row}" for row in table.names]
        else:
            names = [f"{'trade' if name is None else name} {i}" for i in range(size)]
        self.names += names
        return range(len(self.names) - len(names), len(self.names))

    def owners(self, name: object, size: int) -> tuple[int, ...]:
        """The trade of an event's payment, or one for each of its components."""
        table = self._reader.table
        if name is None and size > 1:
            alike = [rows for rows, _ in self._losses if len(rows) == size]
            if len(alike) == 1:
                return tuple(alike[0])
            if table and size == len(table.rows) and self._key == "position":
                self.is_book = True
                known = [i for i in range(len(self.names)) if self.names[i : i + size] == table.names]
                return tuple(range(known[0], known[0] + size) if known else self._add(None, size))
        self.is_book |= name is not None and self._key == "position"
        name = "payments" if name is None else str(name)
        return (self.names.index(name),) if name in self.names else tuple(self._add(name, 0))

    def book(self) -> Book | None:
        """Call it last: each trade's own fixings are functionals that the equation does not need."""
        if not self.is_book:
            return None
        lowered = [(rows, self._reader.lowered(self._key, loss)) for rows, loss in self._losses]
        losses = tuple((rows, self.terminal.with_expr(at_instants(loss))) for rows, loss in lowered)
        return Book(
            tuple(self.names),
            losses,
            tuple(self._reader.scope.history.functionals.values()),
            tuple(self.bounds),
        )
