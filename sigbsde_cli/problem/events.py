"""The key `events`: what is paid and set, on dates or at random."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, brief, suggest, within
from ..formula.expr import Expr, apply, component, const, take, var, widened
from ..formula.parse import canonical
from ..formula.program import Formula
from .choices import SENSES, options_of
from .laws import LAWS, Draw
from .periodic import Acts, Periodic, period_variables
from .reader import FormulaReader, Reader, check_formula
from .schedules import Timetable
from .terms import NO_CHOICE, STRUCK, Chooser, Event, Option, Process

MAX_EVENTS = 1000
_COMPARED = re.compile(r"\b(period_end|t) *==|== *(period_end|t)\b")


Owners = Callable[[object, int], tuple[int, ...]]
"""From an event's name and the size of its payment, to the trade of each component."""


class Kind(NamedTuple):
    """One of `trades`. Each of its events acts on each of its trades by itself."""

    key: str
    size: int
    first_number: int
    """Of its events, among all of the file."""


class EventReader:
    """An event whose vectors pair up with its times, or with its rates, becomes one event for each."""

    def __init__(
        self,
        reader: Reader,
        states: Mapping[str, Expr],
        owners: Owners,
        sign: float,
        kind: Kind | None = None,
    ) -> None:
        """`states` are those that may be set, by the names that the file gives them."""
        self._reader = reader
        self._owners = owners
        self._sign = sign
        self._kind = kind
        self._names = {name: variable.value for name, variable in states.items()}
        self._states = {variable.value: variable for variable in states.values()}
        self.processes: list[Process] = []
        """The states that hold the fixings of periods."""

    def read(self, specs: list[dict[str, Any]]) -> tuple[Event, ...]:
        if len(specs) > MAX_EVENTS:
            raise InputError(f"events: {len(specs):,} are over the limit of {MAX_EVENTS:,}.")
        return tuple(event for place, spec in enumerate(specs) for event in self._events(place, spec))

    def _events(self, place: int, spec: dict[str, Any]) -> list[Event]:
        key = f"events.{place}" + (f" ({brief(spec['name'])})" if "name" in spec else "")
        key = f"{self._kind.key}.{key}" if self._kind else key
        number = place + (self._kind.first_number if self._kind else 0)
        if len(given := spec.keys() & {"at", "periods", "rate"}) != 1:
            raise InputError(f"{key}: give {'only ' if given else ''}one of `at`, `periods` and `rate`.")
        is_choice = bool(spec.keys() & SENSES.keys())
        if not (is_choice or "pay" in spec or spec.get("set")):
            raise InputError(f"{key}: give `pay`, `set` or both.")
        if timetable := self._timetable(key, spec):
            return self._by_timetable(number, key, spec, timetable)
        if is_choice:
            return self._choice(number, key, spec)
        event = self._event(number, key, spec)
        return self._dated(event, spec["at"]) if "at" in spec else self._random(event, spec["rate"])

    def _timetable(self, key: str, spec: dict[str, Any]) -> Timetable | None:
        """None where one event serves all times, or the file's vectors pair up with them."""
        if "rate" in spec:
            if "only" in spec:
                raise InputError(f"{key}: `only` needs `at` or `periods`. Multiply the rate by it instead.")
            return None
        only = None
        if "only" in spec:
            only = np.ravel(self._reader.constant(f"{key}.only", spec["only"], None).value) != 0
        word = "at" if "at" in spec else "periods"
        size = self._kind.size if self._kind else 0 if only is None else len(only)
        only = None if only is None else np.broadcast_to(only, size)
        return self._reader.timetable(f"{key}.{word}", spec[word], word == "periods", size, only)

    def _by_timetable(self, number: int, key: str, spec: dict[str, Any], timetable: Timetable) -> list[Event]:
        reader = self._reader
        periodic = Periodic(reader, key, timetable, self._states)
        names = period_variables(timetable.size) if "periods" in spec else {}
        for name in sorted(names.keys() & reader.scope.names.keys()):
            reader.columns.note(f"{key}: `{name}` means the file's own, and not that of the period.")
            del names[name]
        events = []
        with reader.scope.also(names):
            is_choice = spec.keys() & SENSES.keys()
            for place, option, own in (
                options_of(reader, key, spec, reader.template) if is_choice else [(key, NO_CHOICE, spec)]
            ):
                events += self._of_periods(number, place, own | {"name": spec.get("name")}, option, periodic)
        if (
            "periods" in spec
            and spec["periods"].keys() & {"calendar", "roll"}
            and _COMPARED.search(str(spec))
        ):
            reader.columns.note(
                f"{key}: its dates are rolled, so == may miss the last one. `last_period` is 1 there."
            )
        processes, fixings = periodic.fixings()
        self.processes += processes
        setting = [
            Event(key, number, (x.time,), None, (), None, (), x.acts.sets, rows=x.rows) for x in fixings
        ]
        return sorted(events, key=lambda event: event.times) + setting

    def _of_periods(
        self, number: int, key: str, spec: dict[str, Any], option: Option, periodic: Periodic
    ) -> list[Event]:
        """One for each time. Where each trade has its own times, each also chooses for itself."""
        size = periodic.size
        event = self._event(number, key, spec, self._reader.template, size)
        if size and option is not NO_CHOICE:
            if option.ends:
                raise InputError(
                    f"{key}: a trade's own choice has no `end`. Give it a state, or an `obstacle` or "
                    "`ceiling`."
                )
            option = replace(option, chooser=Chooser.EACH_TRADE)
            event = replace(event, trades=self._owners(None, size))
        self._check_by_trade(key, event, option, size)
        events = []
        for due in periodic.due(Acts(event.pay, {} if option.ends else event.sets, option.condition)):
            if due.time == 0:
                self._check_today(event)
            trades = (
                tuple(event.trades[i] for i in due.rows)
                if size and len(event.trades) == size
                else event.trades
            )
            events.append(
                replace(
                    event,
                    times=(due.time,),
                    pay=due.acts.pay,
                    sets=due.acts.sets,
                    trades=trades,
                    rows=due.rows,
                    option=replace(option, condition=due.acts.condition),
                )
            )
        return events

    def _check_by_trade(self, key: str, event: Event, option: Option, size: int) -> None:
        for name, formula in event.sets.items():
            if size and self._states[name].size != size:
                raise InputError(
                    f"{key}.set: each trade has its own times, so '{name}' needs an entry for each of "
                    f"{size:,}."
                )
            check_formula(f"{key}.set.{name}", formula.expr, self._states[name].size)
        for test in option.tests:
            check_formula(f"{key}.if", test.expr, size)

    def _choice(self, number: int, key: str, spec: dict[str, Any]) -> list[Event]:
        named = {"name": spec["name"]} if "name" in spec else {}
        events = []
        for place, option, acts in options_of(self._reader, key, spec, self._reader.formula):
            self._check_sizes(event := self._event(number, place, acts | named), set())
            for test in option.tests:
                check_formula(f"{place}.if", test.expr, 0)
            events.append(replace(event, option=option, sets={} if option.ends else event.sets))
        times = self._reader.times(f"{key}.at", spec["at"], "choice(s)")
        return [replace(event, times=tuple(np.unique(times[~np.isnan(times)]).tolist())) for event in events]

    def _event(
        self, number: int, key: str, spec: dict[str, Any], read: FormulaReader | None = None, size: int = 0
    ) -> Event:
        """With a `size`, each of so many trades pays."""
        read = read or self._reader.formula
        size = size or (self._kind.size if self._kind else 0)
        draws = tuple(
            self._draw(f"{key}.draw.{name}", name, text) for name, text in spec.get("draw", {}).items()
        )
        with self._reader.scope.also({draw.variable.value[1:]: draw.variable for draw in draws}):
            sets = {
                self._state(key, name): read(f"{key}.set.{name}", x, None)
                for name, x in spec.get("set", {}).items()
            }
            pay = read(f"{key}.pay", spec["pay"], size or None) if "pay" in spec else None
        remembered = self._reader.scope.history.functionals.values()
        if draws and any(name[0] == "?" for functional in remembered for name in functional.argument.names):
            raise InputError(f"{key}: a draw has no past, so at() and the like cannot hold it.")
        if not pay:
            return Event(key, number, (), None, draws, None, (), sets)
        loss = self._sign * widened(pay.expr, size)
        return Event(
            key, number, (), None, draws, pay.with_expr(loss), self._owners(spec.get("name"), loss.size), sets
        )

    def _state(self, key: str, name: str) -> str:
        if canonical(name) not in self._names:
            whose = " A kind sets only its own." if self._kind else ""
            raise InputError(f"{key}.set: unknown state {brief(name)}.{whose} {suggest(name, self._names)}")
        return self._names[canonical(name)]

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
        paired = self._paired(event, len(times), is_column)
        self._check_sizes(event, paired)
        if not pairs_pay and not paired:
            return [replace(event, times=tuple(np.unique(times[~np.isnan(times)]).tolist()))]
        rows: dict[float, list[int]] = {}
        for i in np.flatnonzero(~np.isnan(times)):
            rows.setdefault(float(times[i]), []).append(int(i))
        return [
            replace(self._part(event, own, pairs_pay, paired), times=(time,)) for time, own in rows.items()
        ]

    def _paired(self, event: Event, count: int, is_column: bool) -> set[str]:
        """The states whose new values pair up with a schedule of `count` times."""
        return {
            name
            for name, formula in event.sets.items()
            if (formula.expr.size == count and not self._states[name].size)
            or (is_column and self._states[name].size == count)
        }

    def _check_today(self, event: Event) -> None:
        if event.draws:
            raise InputError(f"{event.key}: a draw at t = 0 would make the start random. Move it a day on.")
        if event.pay:
            self._reader.columns.note(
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
