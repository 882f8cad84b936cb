"""From the keys of a problem file to a Problem. Everything is checked here, once."""

import keyword
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError, brief, suggest, within
from ..formula.expr import TIME, Expr, const, ordered, var
from ..formula.parse import Scope, canonical
from ..formula.program import Formula
from .model import Equation, Problem, State
from .risk import MEASURES

KEYS = (
    *("description", "T", "params", "noise", "state", "let"),
    *("terminal", "driver", "position", "risk", "obstacle", "dates", "exact", "reference"),
)
SUBKEYS = {
    "state": ("size", "start", "drift", "diffusion"),
    "exact": ("y", "z"),
    "reference": ("y0", "source"),
}
MAX_NAMES = 1000
MAX_STATES = 100
MAX_SIZE = 2000
MAX_DATES = 100_000
MAX_OPERATIONS = 20_000
_RESERVED = {"t", "T", "y", "z", "pi", *keyword.kwlist} - {"lambda"}


def tidy(document: dict[str, Any]) -> dict[str, Any]:
    """The document with its fixed keys spelt canonically and its empty ones left out."""
    clean = _fixed_keys(document, KEYS)
    for key in {"exact", "reference"} & clean.keys():
        with within(key):
            clean[key] = _fixed_keys(clean[key], SUBKEYS[key])
    for key in {"params", "let", "state"} & clean.keys():
        with within(key):
            clean[key] = {name: value for name, value in _mapping(clean[key]).items() if value is not None}
    for name, state in clean.get("state", {}).items():
        with within(f"state.{name}"):
            clean["state"][name] = _fixed_keys(state, SUBKEYS["state"])
    return clean


def _mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected `name: value` pairs; got {brief(value)}.")
    if len(value) > MAX_NAMES:
        raise InputError(f"more than the limit of {MAX_NAMES} names.")
    return value


def _fixed_keys(mapping: Any, known: Iterable[str]) -> dict[str, Any]:
    spelling = {key.lower(): key for key in known}
    clean = {}
    for given, value in _mapping(mapping).items():
        key = spelling.get(str(given).strip().lower())
        if key is None:
            raise InputError(f"unknown key {brief(given)}. {suggest(given, known)}")
        if key in clean:
            raise InputError(f"'{key}' is given twice.")
        clean[key] = value
    return {key: value for key, value in clean.items() if value is not None}


def build_problem(name: str, document: dict[str, Any]) -> Problem:
    """The problem of a tidy document."""
    builder = _Builder(document)
    exact = document.get("exact")
    exact_y = builder.formula("exact.y", _need(exact, "y", "exact.")) if exact is not None else None
    exact_z = builder.exact_z(exact["z"]) if exact and "z" in exact else None
    known = document.get("reference")
    y0 = builder.constant("reference.y0", _need(known, "y0", "reference.")).value if known else None
    return Problem(name, document, builder.equation(), exact_y, exact_z, y0)


def _need(mapping: dict[str, Any], key: str, prefix: str = "") -> Any:
    if key not in mapping:
        raise InputError(f"{prefix}{key} is missing.")
    return mapping[key]


class _Builder:
    """Reads the keys in the order in which names come into scope."""

    def __init__(self, document: dict[str, Any]) -> None:
        self.document, self.scope = document, Scope()
        self._operations: set[Expr] = set()
        params = document.get("params", {})
        self._horizon(optional=True)  # T may be written with params, or params with T
        for name, value in params.items():
            self._define("params", name, self._constants(f"params.{name}", value))
        self._horizon(optional=False)
        specs = _need(document, "state")
        if not 0 < len(specs) <= MAX_STATES:
            raise InputError(f"state: expected from 1 to {MAX_STATES} states; got {len(specs)}.")
        starts = {name: self._start(name, spec) for name, spec in specs.items()}
        for name, (size, _) in starts.items():
            self._define("state", name, var(canonical(name), size))
        self._count_noise(specs, {name: size for name, (size, _) in starts.items()})
        self.scope.names |= {"t": TIME, "y": var("y"), "z": var("z", self.noise if self.noise > 1 else 0)}
        for name, text in document.get("let", {}).items():
            self._define("let", name, self._parse(f"let.{name}", text))
        self.states = tuple(self._state(name, spec, starts[name][1]) for name, spec in specs.items())
        self.terminal = self._terminal()
        self.driver, self.rate_bounds = self._driver()
        self.obstacle = self.formula("obstacle", document["obstacle"]) if "obstacle" in document else None

    def equation(self) -> Equation:
        dates = self._whole("dates", self.document["dates"], MAX_DATES) if "dates" in self.document else None
        return Equation(
            horizon=self.scope.names["T"].value,
            states=self.states,
            noise=self.noise,
            tracked=tuple(self.scope.functionals.values()),
            terminal=self.terminal,
            driver=self.driver,
            obstacle=self.obstacle,
            dates=dates,
            rate_bounds=self.rate_bounds,
            parse=self.scope.parse,
        )

    def _parse(self, key: str, text: object) -> Expr:
        with within(key):
            expr = self.scope.parse(text)
            if expr not in self._operations:
                self._operations.update(ordered([expr]))
            if len(self._operations) > MAX_OPERATIONS:
                raise InputError(f"the formulas exceed the limit of {MAX_OPERATIONS:,} operations.")
        return expr

    def formula(self, key: str, text: object, size: int = 0) -> Formula:
        expr = self._parse(key, text)
        _check(key, expr, size, backward=key == "driver")
        return Formula(key, text, expr)

    def constant(self, key: str, text: object, size: int | None = 0) -> Expr:
        expr = self._parse(key, text)
        if expr.op != "const":
            raise InputError(f"{key}: expected a constant; got {brief(text)}.")
        _check(key, expr, expr.size if size is None else size)
        return expr

    def _constants(self, key: str, value: Any) -> Expr:
        if not isinstance(value, list):
            return self.constant(key, value, size=None)
        if not 0 < len(value) <= MAX_SIZE:
            raise InputError(f"{key}: a list holds from 1 to {MAX_SIZE} numbers; got {len(value)}.")
        return const([self.constant(key, entry).value for entry in value])

    def _whole(self, key: str, text: object, limit: int) -> int:
        value = self.constant(key, text).value
        if value != int(value) or not 1 <= value <= limit:
            raise InputError(f"{key}: expected a whole number from 1 to the limit of {limit}; got {value:g}.")
        return int(value)

    def _define(self, section: str, name: str, expr: Expr) -> None:
        key, name = f"{section}.{name}", canonical(str(name))
        if not name.isidentifier():
            raise InputError(f"{key}: a name is made of letters, digits and _, and starts with a letter.")
        if name in _RESERVED or name in self.scope.names:
            raise InputError(f"{key}: the name '{name}' is already taken. Choose another.")
        self.scope.names[name] = expr

    def _horizon(self, optional: bool) -> None:
        text = _need(self.document, "T")
        try:
            horizon = self.constant("T", text)
        except InputError:
            if optional:
                return
            raise
        if horizon.value <= 0:
            raise InputError(f"T: expected a positive horizon; got {horizon.value:g}.")
        self.scope.names["T"] = horizon

    def _start(self, name: str, spec: dict[str, Any]) -> tuple[int, Expr]:
        key = f"state.{name}."
        start = self._constants(key + "start", _need(spec, "start", key))
        size = self._whole(key + "size", spec["size"], MAX_SIZE) if "size" in spec else start.size
        _check(key + "start", start, size)
        return size, start

    def _count_noise(self, specs: dict[str, Any], sizes: dict[str, int]) -> None:
        """Shared Brownian motions come first, then each state's own in the order of the file."""
        rows = {name: _need(spec, "diffusion", f"state.{name}.") for name, spec in specs.items()}
        lengths = {name: len(row) for name, row in rows.items() if isinstance(row, list)}
        shared = max(lengths.values(), default=0)
        if "noise" in self.document:
            shared = self._whole("noise", self.document["noise"], MAX_SIZE)
        for name, length in lengths.items():
            if length != shared or not length:
                raise InputError(
                    f"state.{name}.diffusion: expected {shared or 1} entries, one for each shared "
                    f"Brownian motion; got {length}."
                )
        own = {name: max(sizes[name], 1) for name in rows if name not in lengths}
        if not lengths and shared not in (0, sum(own.values())):
            raise InputError(
                f"noise: no state uses the {shared} shared Brownian motion(s). "
                "Write each diffusion as a list, or remove `noise`."
            )
        self.noise = shared if lengths else 0
        self._own = {}
        for name, count in own.items():
            self._own[name] = range(self.noise, self.noise + count)
            self.noise += count
        if self.noise > MAX_SIZE:
            raise InputError(f"state: {self.noise} Brownian motions exceed the limit of {MAX_SIZE}.")

    def _state(self, name: str, spec: dict[str, Any], start: Expr) -> State:
        key, variable = f"state.{name}.", self.scope.names[canonical(name)]
        row = spec["diffusion"]
        texts = (
            {self._own[name]: row} if name in self._own else {range(j, j + 1): x for j, x in enumerate(row)}
        )
        diffusion = {on: self.formula(key + "diffusion", text, variable.size) for on, text in texts.items()}
        return State(
            variable, start, self.formula(key + "drift", _need(spec, "drift", key), variable.size), diffusion
        )

    def _one_of(self, first: str, second: str, hint: str) -> str:
        given = [key for key in (first, second) if key in self.document]
        if len(given) != 1:
            raise InputError(f"give {'only ' if given else ''}one of `{first}` and `{second}`{hint}.")
        return given[0]

    def _terminal(self) -> Formula:
        key = self._one_of("terminal", "position", "")
        formula = self.formula(key, self.document[key])
        return formula if key == "terminal" else Formula(key, self.document[key], -formula.expr)

    def _driver(self) -> tuple[Formula, tuple[Expr, Expr] | None]:
        key = self._one_of("driver", "risk", "; `driver: 0` gives the plain expectation")
        text = self.document[key]
        if key == "driver":
            return self.formula(key, text), None
        with within(key):
            measure, args = self.scope.parse_call(text, {name: n for name, (n, _) in MEASURES.items()})
        for arg in args:
            _check(key, arg, 0)
        bounds = (args[0], args[1]) if measure == "ambiguous_rate" else None
        if bounds and all(arg.op == "const" for arg in args) and args[0].value > args[1].value:
            raise InputError(f"risk: the low rate {args[0].value:g} exceeds the high one {args[1].value:g}.")
        driver = MEASURES[measure][1](self.scope.names["y"], self.scope.names["z"], *args)
        return Formula(key, text, driver), bounds

    def exact_z(self, value: Any) -> list[Formula]:
        if not isinstance(value, list):
            return [self.formula("exact.z", value, self.noise)]
        if len(value) != self.noise:
            raise InputError(f"exact.z: expected {self.noise} entries, one for each Brownian motion.")
        return [self.formula("exact.z", text) for text in value]


def _check(key: str, expr: Expr, size: int, backward: bool = False) -> None:
    if expr.size not in (0, size):
        wanted = f"a vector of size {size}" if size else "one number"
        raise InputError(
            f"{key}: expected {wanted}; got a vector of size {expr.size}. Use sum, mean, max, min or x[i]."
        )
    if not backward and expr.names & {"y", "z"}:
        raise InputError(f"{key}: y and z belong in the driver only.")
    if expr.op == "const" and not np.isfinite(expr.value).all():
        raise InputError(f"{key}: the value is not finite.")
