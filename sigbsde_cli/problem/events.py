"""The key `events`: what is paid and set, on dates or at random."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, brief, suggest, within
from ..formula.expr import apply, component, const, take, var
from ..formula.parse import canonical
from ..formula.program import Formula
from .book import Trades
from .choices import SENSES, options_of
from .laws import LAWS, Draw
from .reader import Reader, check_formula
from .terms import STRUCK, Event, Process

MAX_EVENTS = 1000


class EventReader:
    """An event whose vectors pair up with its times, or with its rates, becomes one event for each."""

    def __init__(self, reader: Reader, states: Sequence[Process], trades: Trades, sign: float) -> None:
        self._reader = reader
        self._trades = trades
        self._sign = sign
        self._states = {process.name: process.variable for process in states}

    def read(self, specs: list[dict[str, Any]]) -> tuple[Event, ...]:
        if len(specs) > MAX_EVENTS:
            raise InputError(f"events: {len(specs):,} are over the limit of {MAX_EVENTS:,}.")
        return tuple(event for number, spec in enumerate(specs) for event in self._events(number, spec))

    def _events(self, number: int, spec: dict[str, Any]) -> list[Event]:
        key = f"events.{number}" + (f" ({brief(spec['name'])})" if "name" in spec else "")
        if ("at" in spec) == ("rate" in spec):
            raise InputError(f"{key}: give {'only ' if 'at' in spec else ''}one of `at` and `rate`.")
        if spec.keys() & SENSES.keys():
            return self._choice(number, key, spec)
        if "pay" not in spec and not spec.get("set"):
            raise InputError(f"{key}: give `pay`, `set` or both.")
        event = self._event(number, key, spec)
        return self._dated(event, spec["at"]) if "at" in spec else self._random(event, spec["rate"])

    def _choice(self, number: int, key: str, spec: dict[str, Any]) -> list[Event]:
        named = {"name": spec["name"]} if "name" in spec else {}
        events = []
        for place, option, acts in options_of(self._reader, key, spec):
            self._check_sizes(event := self._event(number, place, acts | named), set())
            events.append(replace(event, option=option, sets={} if option.ends else event.sets))
        times = self._reader.times(f"{key}.at", spec["at"], "choice(s)")
        return [replace(event, times=tuple(np.unique(times[~np.isnan(times)]).tolist())) for event in events]

    def _event(self, number: int, key: str, spec: dict[str, Any]) -> Event:
        draws = tuple(
            self._draw(f"{key}.draw.{name}", name, text) for name, text in spec.get("draw", {}).items()
        )
        with self._reader.scope.also({draw.variable.value[1:]: draw.variable for draw in draws}):
            sets = {
                self._state(key, name): self._instant(f"{key}.set.{name}", x)
                for name, x in spec.get("set", {}).items()
            }
            pay = self._instant(f"{key}.pay", spec["pay"]) if "pay" in spec else None
        event = Event(key, number, (), None, draws, pay and pay.with_expr(self._sign * pay.expr), (), sets)
        if pay:
            event = replace(event, trades=self._trades.owners(spec.get("name"), pay.expr.size))
        return event

    def _instant(self, key: str, text: object) -> Formula:
        formula = self._reader.formula(key, text, None)
        remembered = self._reader.scope.history.functionals.values()
        if any(name[0] == "?" for functional in remembered for name in functional.argument.names):
            raise InputError(f"{key}: a draw has no past, so at() and the like cannot hold it.")
        return formula

    def _state(self, key: str, name: str) -> str:
        if canonical(name) not in self._states:
            raise InputError(f"{key}.set: unknown state {brief(name)}. {suggest(name, self._states)}")
        return canonical(name)

    def _draw(self, key: str, name: str, text: object) -> Draw:
        self._reader.require_free(key, canonical(name))
        with within(key):
            law, args = self._reader.scope.parse_call(
                text, {n: len(law.arguments) for n, law in LAWS.items()}
            )
        return Draw(key, var(f"?{canonical(name)}"), law, [self._reader.lowered(key, arg) for arg in args])

    def _dated(self, event: Event, spec: Any) -> list[Event]:
        times = self._reader.times(f"{event.key}.at", spec, "event(s)")
        if (times == 0).any():
            self._check_today(event)
        # A schedule may be as long as a book or a vector state by chance. A column of the table is not.
        is_column = isinstance(spec, str) and self._reads_table(spec, len(times))
        is_other = self._reader.table and not is_column and len(times) == len(self._reader.table.rows)
        pairs_pay = bool(event.pay and event.pay.expr.size == len(times) and not is_other)
        paired = {
            name
            for name, formula in event.sets.items()
            if (formula.expr.size == len(times) and not self._states[name].size)
            or (is_column and self._states[name].size == len(times))
        }
        self._check_sizes(event, paired)
        if not pairs_pay and not paired:
            return [replace(event, times=tuple(np.unique(times[~np.isnan(times)]).tolist()))]
        rows: dict[float, list[int]] = {}
        for i in np.flatnonzero(~np.isnan(times)):
            rows.setdefault(float(times[i]), []).append(int(i))
        return [
            replace(self._part(event, own, pairs_pay, paired), times=(time,)) for time, own in rows.items()
        ]

    def _check_today(self, event: Event) -> None:
        if event.draws:
            raise InputError(f"{event.key}: a draw at t = 0 would make the start random. Move it a day on.")
        if event.pay:
            self._reader.notes.append(
                f"{event.key}: Y0 is the value after today's events, so it leaves out this payment."
            )

    def _reads_table(self, text: str, size: int) -> bool:
        table = self._reader.table
        names = re.findall(r"[^\W\d]\w*", text)
        return bool(
            table and size == len(table.rows) and any(name in self._reader.columns.asked for name in names)
        )

    def _random(self, event: Event, text: object) -> list[Event]:
        rate = self._reader.formula(f"{event.key}.rate", text, None)
        size = rate.expr.size
        if rate.expr.op == "const" and np.min(rate.expr.value) < 0:
            raise InputError(f"{event.key}.rate: a rate cannot be negative; got {np.min(rate.expr.value):g}.")
        if size > MAX_EVENTS:
            raise InputError(f"{event.key}.rate: {size:,} rates are over the limit of {MAX_EVENTS:,}.")
        paired = {
            name
            for name, formula in event.sets.items()
            if size and size in (formula.expr.size, self._states[name].size)
        }
        self._check_sizes(event, paired)
        if not size:
            return [replace(event, rate=rate)]
        pairs_pay = bool(event.pay and event.pay.expr.size == size)
        whole = self._whole(event, rate, pairs_pay, paired)
        parts = (self._part(event, [i], pairs_pay, paired) for i in range(size))
        return [
            replace(part, rate=rate.with_expr(component(rate.expr, i)), whole=whole)
            for i, part in enumerate(parts)
        ]

    def _whole(self, event: Event, rate: Formula, pairs_pay: bool, paired: set[str]) -> Event:
        """For all components of a vector of rates, of which `STRUCK` marks the one that jumps."""
        struck = var(STRUCK, rate.expr.size)
        sets = dict(event.sets)
        for name in paired:
            process = self._states[name]
            value = sets[name].expr
            own = apply("where", struck, value, process if process.size else 0)
            sets[name] = sets[name].with_expr(own if process.size else apply("sum", own))
        pay = (
            event.pay.with_expr(apply("where", struck, event.pay.expr, 0))
            if event.pay and pairs_pay
            else event.pay
        )
        return replace(event, rate=rate, sets=sets, pay=pay)

    def _check_sizes(self, event: Event, paired: set[str]) -> None:
        for name, formula in event.sets.items():
            if name not in paired or self._states[name].size:
                check_formula(f"{event.key}.set.{name}", formula.expr, self._states[name].size)

    def _part(self, event: Event, rows: list[int], pairs_pay: bool, paired: set[str]) -> Event:
        sets = dict(event.sets)
        for name in paired:
            process = self._states[name]
            value = sets[name].expr
            if not process.size and rows[1:]:
                raise InputError(f"{event.key}.set.{name}: two of its values fall on one time.")
            if process.size:
                value = apply("where", const(np.isin(np.arange(process.size), rows)), value, process)
            sets[name] = sets[name].with_expr(value if process.size else component(value, rows[0]))
        if not (pairs_pay and event.pay):
            return replace(event, sets=sets)
        trades = tuple(event.trades[i] for i in rows) if event.trades[1:] else event.trades
        return replace(event, sets=sets, pay=event.pay.with_expr(take(event.pay.expr, rows)), trades=trades)
