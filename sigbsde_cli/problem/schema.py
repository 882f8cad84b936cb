"""From the keys of a problem file to a Problem. Everything is checked here, once."""

import contextlib
import copyreg
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, within
from ..formula.clock import at_instants, is_switching, within_steps
from ..formula.expr import TIME, ZERO, Expr, const, var
from ..formula.history import TICK
from ..formula.parse import canonical
from ..formula.program import Formula
from .book import Trades
from .calendar import Calendar
from .capital import with_capital
from .clashes import refuse_clashes
from .columns import TRADES, Named
from .correlation import formulas_of, read_mixing
from .credit import read_credit, require_each_value, with_credit
from .curves import read_curves
from .entropic import measure_of
from .events import EventReader
from .feedback import name_controls, needs_feedback, read_controls, with_feedback, z_of
from .functions import formula_of, load_if_named
from .hedge import with_hedge
from .inputs import Inputs
from .inventory import find_inventory, stages_of
from .keys import need, tidy
from .kinds import TradeKind, read_kinds, trade_kinds
from .measure import Measure
from .model import RULES, Equation, Problem, Valuation
from .own_dates import own_dates
from .reader import Reader, check_formula
from .risk import MEASURES
from .scenarios import ScenarioFile
from .states import StateReader, scenario_states
from .sub_books import split, split_as_in_format_3
from .terms import Contract, ControlVariable, Event, Process, Timing, UncertainParameter
from .timing import find_timing
from .trade_bounds import bounds_by_trade, with_rights_by_trade
from .uncertain import correlated, read_uncertain, require_in_place
from .values import MAX_VALUES, valuations

MAX_DATES = 100_000
MAX_TABLES = 100
MAX_CURRENCY = 40
_MAX_TOGETHER = 10_000  # ways through the choices of one time
_BOUNDS = {1: "obstacle", -1: "ceiling"}
_NEED_DYNAMICS = ("T", "noise", "correlation")


def problem_from_plain(plain: Mapping[str, Any]) -> Problem:
    """From what `Problem.to_plain` gave, in this release or an earlier one."""
    load_if_named(plain.get("inputs", {}).get("functions", {}))
    rebuilt = _rebuilt.__wrapped__ if "scenarios" in plain["document"] else _rebuilt  # their files may change
    return replace(rebuilt(json.dumps(plain)), notes=list(plain["notes"]))


@lru_cache(maxsize=1)
def _rebuilt(text: str) -> Problem:
    """A job is opened several times, and a large book takes seconds."""
    plain = json.loads(text)
    inputs = Inputs(kept=plain.get("inputs"))
    return build_problem(plain["name"], tidy(plain["document"]), inputs, plain.get("rules", 1))


copyreg.pickle(Problem, lambda problem: (problem_from_plain, (problem.to_plain(),)))


def _further_payoffs(reader: Reader, document: dict[str, Any], states: Sequence[Process]) -> dict[Expr, Any]:
    """Of each of `values`, by its variable."""
    further = {}
    for title, spec in document.get("values", {}).items():
        with within(f"values.{title}"):
            if any(event.keys() & {"set", "maximise", "minimise"} for event in spec.get("events", ())):
                raise InputError("its events can only pay. Those of the file move the states for all.")
            further[reader.scope.names[canonical(title)]], _, added = _payoffs(reader, spec, states, None)
            if added:
                raise InputError(
                    "its events cannot have fixings by period, nor its trades dates of their own."
                )
    return further


def build_problem(name: str, document: dict[str, Any], inputs: Inputs, rules: int = RULES) -> Problem:
    """The problem of a tidy document."""
    problem = _read(name, document, inputs, rules)
    equation = problem.equation
    if rules < 3:
        capital = equation.capital and replace(equation.capital, is_by_trade=False)
        return replace(problem, equation=split_as_in_format_3(replace(equation, capital=capital)))
    needs_trades = bool(equation.credit or (equation.capital and equation.capital.is_by_trade))
    equation = split(equation, needs_trades, problem.notes)
    require_each_value(equation)
    return replace(problem, equation=equation)


def _read(name: str, document: dict[str, Any], inputs: Inputs, rules: int) -> Problem:
    """The keys are read in the order in which names come into scope."""
    _check_currency(document)
    scenarios = None
    if "scenarios" in document:
        scenarios = inputs.scenario_file(document["scenarios"], Calendar(document).today)
    reader = Reader(_calendar(document, scenarios, rules) if rules > 1 else None, _tables(document, inputs))
    for function, entry in inputs.kept.get("functions", {}).items():
        reader.scope.functions[function] = partial(formula_of, function, entry)
    _constants(reader, document, scenarios)
    uncertain = read_uncertain(reader, document.get("uncertain", {}))
    named_controls = name_controls(reader, document.get("controls", {}))
    kinds = trade_kinds(document["trades"], inputs) if "trades" in document else []
    (states, events), noise, mixing = _dynamics(reader, document, inputs, scenarios, uncertain)
    payoffs, trades, added = _payoffs(reader, document, states, kinds)
    states += added
    payoffs["events"] = (*events, *payoffs["events"])
    further = _further_payoffs(reader, document, states)
    controls = read_controls(reader, named_controls)
    exact_y, exact_z, y0 = _known(reader, document, noise)
    credit = (
        read_credit(reader, document, trades.names if trades.is_book else (), kinds)
        if "credit" in document
        else None
    )
    equation = Equation(
        horizon=reader.horizon,
        processes=tuple(states),
        noise=noise,
        tracked=tuple(reader.scope.history.functionals.values()),
        **payoffs,
        mixing=mixing,
        uncertain=uncertain,
        scenarios=scenarios,
        today=reader.calendar.today,
        is_known_between_steps=scenarios is None,
        parse=lambda text: reader.scope.lower(reader.scope.parse(text)),
        book=trades.book(),
    )
    own = {x: replace(equation, **keys, book=None, uncertain=()) for x, keys in further.items()}
    if rules > 2 and needs_feedback(equation, own, controls, reader.scope.expectations):
        equation = _with_feedback(equation, document, own, controls, reader)
    else:
        equation = with_rights_by_trade(replace(equation, values=valuations(equation, own)))
        require_in_place(equation)
        equation = with_hedge(equation, reader, document["hedge"]) if "hedge" in document else equation
        equation = _finished(equation, {}) if rules > 1 else _as_release_1(equation)
    equation = with_credit(equation, credit) if credit else equation
    if "capital" in document:
        equation = with_capital(
            equation, reader, document, partial(with_params, document, inputs.kept, rules)
        )
    return Problem(
        name, document, equation, exact_y, exact_z, y0, inputs.notes + reader.notes, inputs.kept, rules
    )


def _check_currency(document: dict[str, Any]) -> None:
    if not isinstance(currency := document.get("currency", ""), str) or len(currency) > MAX_CURRENCY:
        raise InputError(f"currency: expected a label such as EUR, of {MAX_CURRENCY} characters at most.")


def _known(
    reader: Reader, document: dict[str, Any], noise: int
) -> tuple[Formula | None, list[Formula] | None, float | None]:
    """The exact Y and Z, and the reference's Y0."""
    exact = document.get("exact")
    known = document.get("reference")
    exact_y = reader.formula("exact.y", need(exact, "y", "exact.")) if exact is not None else None
    exact_z = _exact_z(reader, exact["z"], noise) if exact and "z" in exact else None
    y0 = reader.constant("reference.y0", need(known, "y0", "reference.")).value if known else None
    return exact_y, exact_z, y0


def _with_feedback(
    equation: Equation,
    document: dict[str, Any],
    own: dict[Expr, Equation],
    controls: tuple[ControlVariable, ...],
    reader: Reader,
) -> Equation:
    for key in sorted(
        document.keys() & {"hedge", "credit"} | document.get("capital", {}).keys() & {"real_world"}
    ):
        raise InputError(
            f"{key}: it cannot stand beside `controls`, `expect` or an equation that reads its own solution."
        )
    require_in_place(equation := with_rights_by_trade(equation))
    if equation.book:
        reader.notes.append(
            "The book has no allocation, since its trades move each other through the solution."
        )
    return with_feedback(equation, own, controls, reader.scope.expectations, lambda each: _finished(each, {}))


def _payoffs(
    reader: Reader, spec: dict[str, Any], states: Sequence[Process], kinds: list[TradeKind] | None
) -> tuple[dict[str, Any], Trades, list[Process]]:
    """The fields of an `Equation` that say what is paid and how it is measured, and any further states.

    A valuation has its own, and None for `kinds`.
    """
    if kinds and "terminal" in spec:
        raise InputError(
            "trades: they are ours, so write `position` in place of `terminal`, or leave it out."
        )
    spec = {"position": 0} | spec if kinds else spec
    key = _one_of(spec, "terminal", "position", "")
    with own_dates(reader, "dates", spec.get("dates"), 0) as dates:
        trades = Trades(reader, key, spec[key])
        fields = dict[str, Any](zip(("driver", "measure"), _driver(reader, spec), strict=True))
        size = 0 if kinds is None else None
        bounds = {
            sense: reader.formula(word, spec[word], size) for sense, word in _BOUNDS.items() if word in spec
        }
        events = EventReader(reader, {x.name: x.variable for x in states}, trades.owners, trades.sign)
        contract = Contract([], list(events.read(spec.get("events", [])))).plus(
            Contract(events.processes, [])
        )
    contract = Contract(dates.processes, dates.events).plus(contract) if dates else contract
    trades.bounds += bounds_by_trade(bounds, trades, dates)
    fields |= {word: None if trades.bounds else bounds.get(sense) for sense, word in _BOUNDS.items()}
    fields["dates"], fields["schedule"] = _dates(reader, None if dates else spec.get("dates"))
    if kinds:
        if "dates" in spec and any("dates" in kind.spec for kind in kinds):
            raise InputError("dates: the file's own hold for all trades. Give them to each kind, or to none.")
        contract = contract.plus(read_kinds(reader, kinds, trades))
    return (
        fields | {"terminal": trades.terminal, "events": tuple(contract.events)},
        trades,
        contract.processes,
    )


def _finished(equation: Equation, done: dict[Valuation, Valuation]) -> Equation:
    for value in (value for value in equation.values if value not in done):
        with within(f"values.{value.name}"):
            done[value] = replace(value, equation=_finished(value.equation, done))
    equation = _timed(_without_clashes(replace(equation, values=tuple(done[x] for x in equation.values))))
    return equation if equation.controls else replace(equation, inventory=find_inventory(equation))


def unhedged(problem: Problem) -> Equation:
    document = {key: x for key, x in problem.document.items() if key not in ("hedge", "capital")}
    return build_problem("", document, Inputs(kept=problem.inputs), problem.rules).equation


def with_params(
    document: dict[str, Any], kept: Mapping[str, Any], rules: int, params: dict[str, Any]
) -> Equation:
    """The equation of the same file, where these params, or uncertain ones, have other values."""
    plain = {key: x for key, x in document.items() if key not in ("exact", "reference", "capital")}
    for name, value in params.items():
        key = "uncertain" if name in plain.get("uncertain", {}) else "params"
        spec = plain[key][name] if isinstance(plain[key][name], dict) else {}
        plain[key] = plain[key] | {name: value if key == "params" else spec | {"low": value, "high": value}}
    return _read("", plain, Inputs(kept=kept), rules).equation


def _tables(document: dict[str, Any], inputs: Inputs) -> dict[str, Named]:
    further = document.get("tables", {})
    if len(further) > MAX_TABLES:
        raise InputError(f"tables: {len(further)} are over the limit of {MAX_TABLES}.")
    for name in (name for name in further if not str(name).isidentifier()):
        raise InputError(f"tables.{name}: a name is made of letters, digits and _, and starts with a letter.")
    specs = {canonical(name): (f"tables.{name}", spec) for name, spec in further.items()}
    specs |= {TRADES: ("table", document["table"])} if "table" in document else {}
    return {
        name: Named(
            inputs.table(key, spec, holds_trades=name == TRADES),
            f"{key}: {spec.get('file') if isinstance(spec, dict) else spec}",
        )
        for name, (key, spec) in specs.items()
    }


def _calendar(document: dict[str, Any], scenarios: ScenarioFile | None, rules: int) -> Calendar:
    first = datetime.fromisoformat(scenarios.origin) if scenarios and scenarios.origin else None
    return Calendar(document, first, is_current=rules > 2)


def _constants(reader: Reader, document: dict[str, Any], scenarios: ScenarioFile | None) -> None:
    """T may be written with params, or params with T."""

    def horizon() -> None:
        found = const(scenarios.times[-1]) if scenarios else reader.time("T", need(document, "T"))
        if found.value <= 0:
            raise InputError(f"T: expected a positive horizon, after today; got {found.value:g}.")
        reader.scope.names["T"] = found
        reader.scope.history.tick = scenarios.tick if scenarios else TICK * found.value

    with contextlib.suppress(InputError):
        horizon()
    for name, value in document.get("params", {}).items():
        try:
            expr = reader.constants(f"params.{name}", value)
        except InputError as error:
            if "unknown name 'T'" in str(error):
                horizon()  # its own fault comes first
            raise
        reader.define("params", name, expr)
    horizon()


def _dynamics(
    reader: Reader,
    document: dict[str, Any],
    inputs: Inputs,
    scenarios: ScenarioFile | None,
    uncertain: tuple[UncertainParameter, ...],
) -> tuple[Contract, int, Array | None]:
    """The states with their models' events, the number of Brownian motions, and their mixing.

    It reads `let` on the way.
    """

    curves = read_curves(reader, inputs, document.get("curves", {}))

    def define_the_rest(noise: int) -> None:
        z = var("z", noise if noise > 1 else 0) if noise else ZERO
        reader.scope.names |= {"t": TIME, "y": var("y"), "z": z}
        if len(values := document.get("values", {})) > MAX_VALUES:
            raise InputError(f"values: {len(values)} are over the limit of {MAX_VALUES}.")
        for name in values:
            reader.define("values", name, var(canonical(name)))
            reader.scope.names[f"{canonical(name)}.z"] = z_of(var(canonical(name)), noise)
        for name, text in document.get("let", {}).items():
            reader.define("let", name, reader.parse(f"let.{name}", text))

    if scenarios:
        for key in filter(document.__contains__, _NEED_DYNAMICS):
            raise InputError(
                f"{key}: `scenarios` give the states, their times and how they move. Remove `{key}`."
            )
        states = scenario_states(reader, scenarios)
        for name, spec in document.get("state", {}).items():
            if spec.keys() & {"drift", "diffusion", "kernel", "model"}:
                raise InputError(
                    f"state.{name}: beside `scenarios`, a state has only a `start`, and events move it."
                )
        beside = StateReader(reader, document, curves) if document.get("state") else None
        define_the_rest(noise := sum(max(process.variable.size, 1) for process in states))
        return Contract([*states, *(beside.states() if beside else ())], []), noise, None
    named = StateReader(reader, document, curves)
    define_the_rest(named.noise)
    given = document.get("correlation")
    if uncertain and given is not None and (matrix := formulas_of(reader, given, len(named.motions()))):
        states = named.states()
        with within("correlation"):
            states = correlated(states, named.shared, matrix, uncertain)
        return Contract(list(states), named.events()), named.noise, None
    mixing = None if given is None else read_mixing(reader, inputs, given, named.shared, named.motions())
    return Contract(list(named.states(mixing)), named.events()), named.noise, mixing


def _one_of(document: dict[str, Any], first: str, second: str, hint: str) -> str:
    given = [key for key in (first, second) if key in document]
    if len(given) != 1:
        raise InputError(f"give {'only ' if given else ''}one of `{first}` and `{second}`{hint}.")
    return given[0]


def _driver(reader: Reader, document: dict[str, Any]) -> tuple[Formula, Measure]:
    key = _one_of(document, "driver", "risk", "; `driver: 0` gives the plain expectation")
    text = document[key]
    if key == "driver":
        driver = reader.formula(key, text)
        return driver, measure_of(driver.expr, reader.scope.names["z"])
    arities = {
        name: range(each.arity - len(each.defaults), each.arity + 1) for name, each in MEASURES.items()
    }
    with within(key):
        name, args = reader.scope.parse_call(text, arities)
    args += map(const, MEASURES[name].defaults[: MEASURES[name].arity - len(args)])
    measure = MEASURES[name](tuple(reader.lowered(key, arg) for arg in args))
    for arg in measure.arguments:
        check_formula(key, arg, 0)
    return Formula(key, text, measure.driver(var("y"), reader.scope.names["z"])), measure.checked()


def _dates(reader: Reader, value: Any) -> tuple[int | None, tuple[float, ...] | None]:
    """A plain number is a count. One time is written as a list, or as a date."""
    if value is None:
        return None, None
    with within("dates"):
        is_date = (
            not reader.scope.lenient and not isinstance(value, list | dict) and reader.calendar.date(value)
        )
    if not is_date and not isinstance(value, list | dict) and not reader.constant("dates", value, None).size:
        return reader.whole("dates", value, MAX_DATES), None
    times = reader.times("dates", value, "date(s)")
    return None, tuple(np.unique(times[~np.isnan(times)]).tolist())


def _exact_z(reader: Reader, value: Any, noise: int) -> list[Formula]:
    if not isinstance(value, list):
        return [reader.formula("exact.z", value, noise)]
    if len(value) != noise:
        raise InputError(f"exact.z: expected {noise} entries, one for each Brownian motion.")
    return [reader.formula("exact.z", text) for text in value]


def _require_few_ways(equation: Equation) -> None:
    ways: dict[float, int] = {}
    drawing = {
        round(t / equation.horizon, 9) for event in equation.events if event.draws for t in event.times
    }
    for stage in (stage for stage in stages_of(equation.events) if not stage[0].is_plain):
        key = stage[0].key.partition(".m")[0]
        for t in (round(t / equation.horizon, 9) for t in stage[0].times):
            ways[t] = ways.get(t, 1) * len(stage)
            if t in drawing:
                raise InputError(f"{key}: a choice cannot share its time with a `draw`. Move one a day on.")
            if ways[t] > _MAX_TOGETHER:
                raise InputError(
                    f"{key}: one time's choices combine in over the limit of {_MAX_TOGETHER:,} ways."
                )


def _without_clashes(equation: Equation) -> Equation:
    """Refuses the features that cannot work together."""
    _require_few_ways(equation)
    _require_dates_if_rough(equation)
    if equation.is_by_periods:
        refuse_clashes("iterated_es", equation)
    given = {process.name for process in equation.given}
    remembering = {process.name: process.kernel for process in equation.processes if process.kernel}
    for event in equation.events:
        if event.sets.keys() & given or event.rate or event.draws:
            used = "set" if event.sets.keys() & given else "rate" if event.rate else "draw"
            equation.source.require_dynamics(f"{event.key}: `{used}`")
        for name in event.sets.keys() & remembering.keys():
            raise InputError(
                f"{event.key}.set.{name}: a state with a `kernel` cannot be set; its past fixes it."
            )
    return equation


def _require_dates_if_rough(equation: Equation) -> None:
    rough = {process.name for process in equation.processes if process.kernel and process.kernel.is_singular}
    watched = [f.argument for f in equation.extremes] + [f.expr for f in equation.limits]
    if equation.is_continuous and any(expr.names & rough for expr in watched):
        raise InputError(
            "dates: an obstacle or a running extreme reads a state with a singular `kernel`, which is too "
            "rough for any grid to give the continuous limit. Give `dates`."
        )


def _as_release_1(equation: Equation) -> Equation:
    """A job of format 1 keeps its even grid, which alone looked at the path."""
    is_watched = not equation.has_dates and (equation.obstacle or equation.extremes)
    caveat = "This study was begun by release 0.1, whose even grid misses what happens between its times."
    caveats = (caveat,) if is_watched or any(map(is_switching, equation.formulas)) else ()
    return replace(equation, timing=Timing(caveats=caveats), is_known_between_steps=False)


def _timed(equation: Equation) -> Equation:
    """With its times found, and each formula told how to read a switch in t."""

    def flow(formula: Formula) -> Formula:
        return formula.with_expr(within_steps(formula.expr))

    def instant(formula: Formula) -> Formula:
        return formula.with_expr(at_instants(formula.expr))

    @cache
    def event(old: Event) -> Event:
        read = flow if old.rate else instant
        sets = {name: read(formula) for name, formula in old.sets.items()}
        rate = old.rate and flow(old.rate)
        pay = old.pay and read(old.pay)
        option = old.option.mapped(instant)
        return replace(
            old, rate=rate, pay=pay, sets=sets, whole=old.whole and event(old.whole), option=option
        )

    def process(old: Process) -> Process:
        return replace(old, drift=flow(old.drift), diffusion={on: flow(f) for on, f in old.diffusion.items()})

    return replace(
        equation,
        timing=find_timing(equation),
        processes=tuple(map(process, equation.processes)),
        events=tuple(map(event, equation.events)),
        terminal=instant(equation.terminal),
        obstacle=equation.obstacle and instant(equation.obstacle),
        ceiling=equation.ceiling and instant(equation.ceiling),
        trade_bounds={sense: instant(bound) for sense, bound in equation.trade_bounds.items()},
        hedge=equation.hedge and replace(equation.hedge, driver=flow(equation.hedge.driver)),
        driver=flow(equation.driver),
        measure=equation.measure.mapped(within_steps),
    )
