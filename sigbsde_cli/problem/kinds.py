"""The key `trades`: several kinds of trade in one book, each with its own table, states and events."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, suggest, within
from ..formula.expr import Expr, var, widened
from ..formula.parse import canonical
from .book import Trades
from .columns import Named
from .events import MAX_EVENTS, EventReader, Kind
from .inputs import Inputs
from .keys import need, tidy_kind
from .own_dates import own_dates, trade_bound
from .reader import RESERVED, Reader
from .terms import Contract, Process

MAX_KINDS = 100
MAX_TRADES = 25_000


@dataclass(frozen=True, eq=False)
class TradeKind:
    name: str
    spec: dict[str, Any]
    table: Named

    @property
    def key(self) -> str:
        return f"trades.{self.name}"

    @property
    def size(self) -> int:
        return len(self.table.table.rows)

    @contextmanager
    def columns(self, reader: Reader) -> Iterator[None]:
        """With its table as that of the trades."""
        described = self.spec.get("columns", {})
        vocabulary = {
            name: list(map(str, words)) for name, words in described.items() if isinstance(words, list)
        }
        with reader.columns.of_kind(self.table, self.spec.get("defaults", {}), vocabulary):
            yield


def trade_kinds(specs: Mapping[str, Any], inputs: Inputs) -> list[TradeKind]:
    if not 0 < len(specs) <= MAX_KINDS:
        raise InputError(f"trades: expected from 1 to the limit of {MAX_KINDS} kinds; got {len(specs)}.")
    kinds = []
    for name, spec in specs.items():
        key = f"trades.{name}"
        if "use" in spec:
            used = inputs.kind(f"{key}.use", spec["use"])
            with within(f"{key}.use: {spec['use']}"):
                spec = _over(tidy_kind(used), spec)
        table = need(spec, "table", f"{key}.")
        place = f"{key}.table: {table.get('file') if isinstance(table, dict) else table}"
        kinds.append(
            TradeKind(name, spec, Named(inputs.table(f"{key}.table", table, holds_trades=True), place))
        )
    if (count := sum(kind.size for kind in kinds)) > MAX_TRADES:
        raise InputError(f"trades: {count:,} are over the limit of {MAX_TRADES:,}.")
    return kinds


def _over(used: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The file's own keys replace those of the kind that it uses, but its events are added and its names
    merged.
    """
    if "use" in used:
        raise InputError("a kind's file cannot `use` another.")
    merged = used | own
    for key in ("state", "defaults", "columns"):
        merged[key] = used.get(key, {}) | own.get(key, {})
    theirs = used.get("let", {})
    merged["own_let"] = {name: x for name, x in own.get("let", {}).items() if name not in theirs}
    merged["let"] = {name: own.get("let", {}).get(name, x) for name, x in theirs.items()}
    merged["events"] = [*used.get("events", ()), *own.get("events", ())]
    return merged


def read_kinds(reader: Reader, kinds: list[TradeKind], trades: Trades) -> Contract:
    """Adds their trades to the book. A name that several kinds have is told apart by the kind's."""
    counts = Counter([*trades.names, *(name for kind in kinds for name in set(kind.table.table.names))])
    found = Contract([], [])
    for number, kind in enumerate(kinds, 1):
        names = [name if counts[name] == 1 else f"{kind.name}: {name}" for name in kind.table.table.names]
        with kind.columns(reader), reader.scope.also({}):
            found = found.plus(_read(reader, kind, names, trades, number * MAX_EVENTS))
    return found


def _read(reader: Reader, kind: TradeKind, names: list[str], trades: Trades, first_number: int) -> Contract:
    spec = kind.spec
    if not spec.keys() & {"position", "obstacle", "ceiling"} and not spec.get("events"):
        raise InputError(f"{kind.key}: it pays nothing. Give `use`, `events` or `position`.")
    states = {canonical(name): var(f"{kind.name}.{name}", kind.size) for name in spec.get("state", {})}
    for name, variable in states.items():
        _define(reader, f"{kind.key}.state", name, variable)
    own = Kind(kind.key, kind.size, first_number)
    with own_dates(reader, f"{kind.key}.dates", spec.get("dates"), kind.size) as dates:
        _names(reader, kind)
        rows = trades.add_kind(f"{kind.key}.position", names, spec.get("position"))
        processes = [
            _process(reader, f"{kind.key}.state.{name}", x, states[canonical(name)])
            for name, x in spec.get("state", {}).items()
        ]
        events = EventReader(reader, states, lambda name, size: tuple(rows), -1.0, own)
        contract = Contract(processes, list(events.read(spec.get("events", [])))).plus(
            Contract(events.processes, [])
        )
        for sense, word in ((1, "obstacle"), (-1, "ceiling")):
            if word in spec:
                bound = reader.formula(f"{kind.key}.{word}", spec[word], kind.size)
                trades.bounds.append(
                    trade_bound(sense, rows, bound.with_expr(widened(bound.expr, kind.size)), dates)
                )
    return Contract(dates.processes, dates.events).plus(contract) if dates else contract


def _define(reader: Reader, key: str, name: str, expr: Expr) -> None:
    """Within a kind, its own names come before the file's."""
    if name not in RESERVED:
        reader.scope.names.pop(canonical(name), None)
    reader.require_free(f"{key}.{name}", canonical(name))
    reader.scope.names[canonical(name)] = expr


def _names(reader: Reader, kind: TradeKind) -> None:
    """What the file says for this kind, then the defaults that are still needed, and then the kind's
    formulas.
    """
    spec = kind.spec
    for name, text in spec.get("own_let", {}).items():
        _define(reader, f"{kind.key}.let", name, reader.parse(f"{kind.key}.let.{name}", text))
    missing = [
        name
        for name in spec.get("columns", {})
        if name not in reader.scope.names and not kind.table.table.find(name)
    ]
    for name in (name for name in missing if name not in spec.get("defaults", {})):
        raise InputError(
            f"{kind.table.place}: there is no column '{name}'. {suggest(name, kind.table.table.columns)}"
        )
    for name, text in spec.get("defaults", {}).items():
        if (
            name not in reader.scope.names
            and not kind.table.table.find(name)
            and not _is_convention(spec, name)
        ):
            key = f"{kind.key}: give `{name}` under `let`, or as a column. Its default"
            value = reader.columns.blank(name) if text == "blank" else reader.parse(key, text)
            _define(reader, f"{kind.key}.defaults", name, value)
    for name, text in spec.get("let", {}).items():
        _define(reader, f"{kind.key}.let", name, reader.parse(f"{kind.key}.let.{name}", text))


def _is_convention(spec: Mapping[str, Any], name: str) -> bool:
    """Whether a schedule reads it as a text, such as a calendar."""
    schedules = [event.get(word) for event in spec.get("events", ()) for word in ("at", "periods")]
    words = ("every", "calendar", "roll", "month_end", "day_count")
    return any(
        own.get(word) == name
        for own in [*schedules, spec.get("dates")]
        if isinstance(own, dict)
        for word in words
    )


def _process(reader: Reader, key: str, spec: Mapping[str, Any], variable: Expr) -> Process:
    start = reader.constant(f"{key}.start", need(spec, "start", f"{key}."), variable.size)
    return Process(variable, start, reader.formula(f"{key}.drift", spec.get("drift", 0), variable.size), {})
