"""From the text of a formula to its graph, through a whitelist. No text is ever executed."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import numpy as np

from ..errors import InputError, brief, suggest
from .blanks import CLEAR, blank_rows, filled, marked, product
from .data import SPELLINGS, Data
from .expr import CLOCK, ONE, Expr, apply, const, cumsum, item, picked, var
from .history import TICK, History, at
from .operations import UNARY
from .texts import TableReader, dotted

MAX_LENGTH = 4000
MAX_DEPTH = 200
MAX_LAGS = 5000

_OTHER_EXTREME = {"running_max": "running_min", "running_min": "running_max"}
_LAMBDA = "lambda__"  # Python reserves `lambda`, a natural name for a rate
_BINARY: dict[type, Callable[[Expr, Expr], Expr]] = {
    ast.Add: partial(apply, "add"),
    ast.Sub: partial(apply, "sub"),
    ast.Mult: product,
    ast.Div: partial(apply, "div"),
    ast.Pow: partial(apply, "pow"),
    ast.FloorDiv: lambda a, b: apply("floor", a / b),
    ast.Mod: lambda a, b: a - b * apply("floor", a / b),
}
_COMPARE = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}


def _extreme(op: str, *values: Expr) -> Expr:
    if len(values) == 1:
        return apply(f"a{op}", values[0])
    return reduce(partial(apply, op), values)


def _cosh(x: Expr) -> Expr:
    return (apply("exp", x) + apply("exp", -x)) / 2


# Each function's number of arguments (None: one or more), and how to build it.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Expr]]] = {
    **{name: (1, partial(apply, name)) for name in (*UNARY, "normal_cdf", "sum", "prod")},
    "mean": (1, lambda x: apply("sum", x) / max(x.size, 1)),
    "max": (None, partial(_extreme, "max")),
    "min": (None, partial(_extreme, "min")),
    "clip": (3, lambda x, low, high: apply("min", apply("max", x, low), high)),
    "cumsum": (1, cumsum),
    "sinh": (1, lambda x: apply("tanh", x) * _cosh(x)),
    "cosh": (1, _cosh),
    "erf": (1, lambda x: 2 * apply("normal_cdf", x * math.sqrt(2)) - 1),
    "normal_pdf": (1, lambda x: apply("exp", -(x**2) / 2) / math.sqrt(2 * math.pi)),
    "normal_quantile": (1, partial(apply, "normal_quantile")),
    "where": (3, partial(apply, "where")),
}
FUNCTIONALS = {"integral": 1, "running_max": 1, "running_min": 1, "at": 2, "delayed": 2}
PERIOD = {name: f"#{name}" for name in ("period_start", "period_end", "accrual", "last_period")}
"""What the formulas of an event with `periods` may read, and the variables that stand for it at first."""
_TABULAR = {"interp": 3, "lookup": 3}


def canonical(name: str) -> str:
    """A name as Python's parser reads it."""
    return unicodedata.normalize("NFKC", name)


Builder = Callable[[ast.expr], Expr]


class Scope:
    """The names that formulas may use, and the path functionals that they have asked for."""

    def __init__(self, lenient: bool = False) -> None:
        """A `lenient` scope reads formulas as release 0.1 did, for the results that it stored."""
        self.names: dict[str, Expr] = {"pi": const(math.pi)}
        self.history = History()
        self.lenient = lenient
        self.respell: Callable[[str], str] = str
        """Turns the dates in a text into years."""
        self.bonds: dict[Expr, Callable[[Expr], Expr]] = {}
        """For each short rate and curve: from a maturity to the price of a bond."""
        self.on_own_dates: Callable[[str, Expr], Expr] | None = None
        """Makes a running extreme, where each trade has its own dates to watch it on."""
        self.expectations: dict[Expr, Expr] = {}
        """For each argument of `expect`, the variable that stands for its mean. Inner ones first."""
        self.functions: dict[str, Callable[[Scope], Expr]] = {}
        """By the name that stands for each Python function: what makes its formula."""
        self.starts: dict[str, Any] = {}
        """Of the states, for a first call of such a function."""
        self.data = Data()
        """Gives the columns, which are read only when they are used."""

    def parse(self, text: object) -> Expr:
        """It may still hold blanks, and `at`. `lower` takes them out."""
        if isinstance(text, str) and text in self.functions:
            return self.functions[text](self)
        return self._build(self._tree(text), 0)

    def whole(self, expr: Expr) -> Expr:
        """Refuses a formula that uses a blank."""
        if not self.data.has_blanks:
            return expr
        if (rows := blank_rows(expr)).max() != CLEAR:
            self.data.refuse_blank(int(rows[rows != CLEAR][0]))
        return filled(expr)

    def lower(self, expr: Expr) -> Expr:
        return self.history.lower(self.whole(expr))

    def _tree(self, text: object) -> ast.expr:
        return _tree(self.respell(text) if isinstance(text, str) else text, self.lenient)

    @contextmanager
    def also(self, names: Mapping[str, Expr]) -> Iterator[None]:
        """Names that hold for one part of the file only."""
        outer = self.names
        self.names = self.names | dict(names)
        try:
            yield
        finally:
            self.names = outer

    def parse_call(self, text: object, arities: Mapping[str, int | range]) -> tuple[str, list[Expr]]:
        """The name and the arguments of a call to one of `arities`."""
        tree = self._tree(text)
        call = ast.Call(tree, [], []) if isinstance(tree, ast.Name) else tree
        if not isinstance(call, ast.Call):
            raise InputError(f"expected a call of one of {', '.join(arities)}; got {brief(text)}.")
        return self._called(call, arities), [self._build(arg, 1) for arg in call.args]

    def _called(self, call: ast.Call, arities: Mapping[str, int | range | None]) -> str:
        if not isinstance(call.func, ast.Name):
            name = getattr(call.func, "attr", "")
            raise InputError(f"only a function's plain name can be called. {suggest(name, arities)}")
        name = call.func.id
        if name not in arities:
            raise InputError(f"unknown function '{name}'. {suggest(name, arities)}")
        if call.keywords:
            raise InputError(f"{name}() takes its arguments by position, without names.")
        wanted = arities[name]
        given = len(call.args)
        counts = wanted if isinstance(wanted, range) else [max(given, 1) if wanted is None else wanted]
        if given not in counts:
            count = "1 or more" if wanted is None else " or ".join(map(str, counts))
            raise InputError(f"{name}() takes {count} argument(s); got {given}.")
        return name

    def _build(self, node: ast.expr, depth: int) -> Expr:
        if depth > MAX_DEPTH:
            raise InputError(f"the formula nests deeper than the limit of {MAX_DEPTH}. Split it with `let`.")
        expr = self._translate(node, depth)
        if expr.op == "const" and not np.isfinite(expr.value).all():
            if self.data.has_blanks and not np.isinf(expr.value).any():
                return expr if expr.size else self.data.refuse_blank(None)
            kind = "NaN" if np.isnan(expr.value).any() else "infinite or beyond the limit of 1e308"
            raise InputError(f"the constant {brief(ast.unparse(node))} is {kind}.")
        return expr

    def _translate(self, node: ast.expr, depth: int) -> Expr:
        build = partial(self._build, depth=depth + 1)
        tables = TableReader(self.data, self.names, build)
        match node:
            case ast.Constant() | ast.List():
                found = _literal(node, build)
            case ast.Name() | ast.Attribute(ast.Name()):
                found = self._named(re.sub(rf"\b{_LAMBDA}$", "lambda", dotted(node)))
            case ast.Compare():
                found = _comparison(node, build, tables)
            case ast.Subscript():
                found = self._subscript(node, build, tables)
            case ast.Call():
                found = self._call(node, build, tables)
            case _:
                found = _operation(node, build)
        if found is None:
            raise InputError(
                f"{type(node).__name__.lower()} syntax is not allowed here. "
                "A formula holds numbers, names, arithmetic, comparisons and the built-in functions."
            )
        return found

    def _named(self, name: str) -> Expr:
        if (found := self.names.get(name) or self.data.numbers(name)) is not None:
            return found
        if "." in name:
            raise InputError(
                f"a dot is not allowed after '{name.partition('.')[0]}', which is none of `tables`."
            )
        raise InputError(f"unknown name '{name}'. {suggest(name, [*self.names, *self.data.names()])}")

    def _subscript(self, node: ast.Subscript, build: Builder, tables: TableReader) -> Expr:
        source = build(node.value)
        places = tables.positions(source, dotted(node.value), node.slice) or build(node.slice)
        if places.op == "const" and places.size and np.isnan(places.value).any():
            self.data.has_blanks = True
            return marked(self._component(source, filled(places)), blank_rows(places))
        return self._component(source, places)

    def _call(self, node: ast.Call, build: Builder, tables: TableReader) -> Expr:
        arities = {name: arity for name, (arity, _) in FUNCTIONS.items()}
        name = self._called(node, arities | FUNCTIONALS | _TABULAR | {"bond": 2, "expect": 1})
        if name in _TABULAR:
            return tables.call(name, node.args)
        args = list(map(build, node.args))
        if name == "mean" and args[0].names and not args[0].size:
            self.data.note(
                f"{ast.unparse(node)} is the mean of one number, and so that number. For a mean over time "
                "use "
                "`integral`, and for one over the paths `expect`."
            )
        if name in FUNCTIONS:
            return FUNCTIONS[name][1](*args)
        if name == "expect":
            argument = self.lower(args[0])
            fresh = var(f"#expect{len(self.expectations)}", argument.size)
            return self.expectations.setdefault(argument, fresh) if argument.names - CLOCK else argument
        if name == "bond":
            if args[0] not in self.bonds:
                raise InputError(
                    "the first argument of bond() must be a curve, or a state with `model: hull_white`."
                )
            return self.bonds[args[0]](self.data.as_times(args[1]))
        if not self.data.has_blanks:
            return self._functional(name, *args)
        return reduce(marked, map(blank_rows, args), self._functional(name, *map(filled, args)))

    def _functional(self, kind: str, argument: Expr, times: Expr | None = None) -> Expr:
        if times is not None and kind == "delayed":
            return self.history.delayed(self.history.lower(argument), self._lag(times))
        if times is not None:
            return at(argument, self._fixing_times(self.data.as_times(times)))
        argument = self.history.lower(argument)
        if kind != "integral" and argument.op in ("lt", "le", "gt", "ge") and not self.lenient:
            return self._extreme_of_test(kind, argument)
        if self.on_own_dates and kind != "integral":
            return self.on_own_dates(kind, argument)
        return self.history.variable(kind, argument, argument.size)

    def _extreme_of_test(self, kind: str, argument: Expr) -> Expr:
        # Whether a test ever held is a test of how far its two sides ever came apart.
        high, low = argument.args if argument.op[0] == "g" else argument.args[::-1]
        if not (high.size or low.size) and low.op == "const":
            return apply("g" + argument.op[1], self._functional(kind, high), low)
        if not (high.size or low.size) and high.op == "const":
            return apply("g" + argument.op[1], high, self._functional(_OTHER_EXTREME[kind], low))
        return apply("g" + argument.op[1], self._functional(kind, high - low), 0)

    def _lag(self, lag: Expr) -> float:
        if lag.op != "const" or lag.size or "T" not in self.names:
            raise InputError("the second argument of delayed() must be one constant lag, in years.")
        if not lag.value > 0:
            raise InputError(f"the lag of delayed() must be above 0; got {lag.value:g}.")
        if lag.value * MAX_LAGS < self.names["T"].value:
            raise InputError(
                f"a step cannot be longer than a lag, and T is over the limit of {MAX_LAGS:,} lags."
            )
        return lag.value

    def _fixing_times(self, times: Expr) -> Expr:
        if times.names and times.names <= set(PERIOD.values()):
            return times  # each period's own are checked where it is known
        if times.op != "const" or "T" not in self.names:
            raise InputError("the second argument of at() must be a constant time or a schedule.")
        values = np.ravel(times.value)
        horizon = self.names["T"].value
        for i in np.flatnonzero((values < -TICK * horizon) | (values > horizon * (1 + TICK)))[:1]:
            where = f" ({self.data.place(int(i), times.size)})" if times.size else ""
            cause = (
                "before today. Write its known value instead" if values[i] < 0 else f"after T = {horizon:.6g}"
            )
            raise InputError(f"the fixing at t = {values[i]:.6g}{where} lies {cause}.")
        return times

    def _component(self, vector: Expr, position: Expr) -> Expr:
        size = max(vector.size, 1)
        wanted = f"an index here must be a whole constant from 0 to {size - 1}"
        if position.op != "const":
            raise InputError(f"{wanted}.")
        if not position.size:
            if position.value not in range(-size, size):
                raise InputError(f"{wanted}.")
            return item(vector, int(position.value) % size)
        for i, value in enumerate(position.value):
            if value != int(value) or not 0 <= value < size:
                raise InputError(f"{wanted}; {self.data.place(i, position.size)} has {value:g}.")
        if not vector.size:
            return vector + const(np.zeros(position.size))
        return picked("take", vector, tuple(map(int, position.value)), position.size)


def constant(text: object) -> float:
    """The value of a formula without names, such as 2**13, 2^13 or 1e4."""
    return Scope().parse(text).value


def _tree(text: object, lenient: bool) -> ast.expr:
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(f"expected a number or a formula; got {brief(text)}.")
    source = str(text)
    if len(source) > MAX_LENGTH:
        raise InputError(f"the formula is longer than the limit of {MAX_LENGTH} characters.")
    if "${" in source:
        raise InputError("interpolations (${...}) are not allowed. Define the value under `params`.")
    source = re.sub(r"\blambda\b", _LAMBDA, source.translate(SPELLINGS).strip())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        if cut := re.search(r"(?<![\w.])\d+,0\d+", source):
            raise _comma_error(source, cut.start() + cut[0].index(",")) from None
        raise InputError(f"cannot read {brief(text)}: {getattr(error, 'msg', error)}.") from None
    except (RecursionError, MemoryError):
        raise InputError(f"the formula nests deeper than the limit of {MAX_DEPTH}.") from None

    if not lenient:
        _refuse_split_numbers(source, tree)
    return tree


def _refuse_split_numbers(source: str, tree: ast.expr) -> None:
    """A comma between digits is refused where the call would still make sense if it were part of a number."""
    raw = source.encode()  # the tree counts bytes
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            arity = FUNCTIONS.get(node.func.id, ((FUNCTIONALS | _TABULAR).get(node.func.id, 1),))[0]
            parts = node.args if len(node.args) > (arity or 2) else []
        else:
            parts = node.elts if isinstance(node, ast.Tuple) else []
        for part in parts[1:]:
            before = raw[: part.col_offset].decode()
            after = raw[part.col_offset :].decode()
            if re.search(r"(?<![\w.])(?<![\d.][eE][-+])\d+,$", before) and re.match(
                r"\d+(?![\d.])|\d{3}\.", after
            ):
                raise _comma_error(source, len(before) - 1)


def _comma_error(source: str, comma: int) -> InputError:
    before, after = (part.replace("**", "^") for part in (source[:comma][-60:], source[comma + 1 :][:60]))
    marks = [".", ""] if re.match(r"\d{3}(?!\d)", after) else ["."]
    as_number = " or ".join(f"`{before}{mark}{after}`" for mark in marks)
    return InputError(
        f"a comma between digits is ambiguous. For one number write {as_number}; "
        f"for two arguments write `{before}, {after}`."
    )


def _literal(node: ast.expr, build: Builder) -> Expr | None:
    match node:
        case ast.Constant(value=int() | float() as number):
            return const(number if number < 1e308 else math.inf)
        case ast.Constant(value=str() as text):
            raise InputError(
                f"a text such as {brief(text)} can only be compared with a column, or be a label."
            )
        case ast.List(entries) if entries:
            built = list(map(build, entries))
            if any(entry.op != "const" or entry.size for entry in built):
                raise InputError("a list in a formula holds constant numbers only.")
            return const([entry.value for entry in built])
    return None


def _operation(node: ast.expr, build: Builder) -> Expr | None:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _BINARY:
            return _BINARY[type(op)](build(left), build(right))
        case ast.UnaryOp(ast.USub(), operand):
            return -build(operand)
        case ast.UnaryOp(ast.UAdd(), operand):
            return build(operand)
        case ast.UnaryOp(ast.Not(), operand):
            return apply("eq", build(operand), 0)
        case ast.BoolOp(op, values):
            truths = [apply("ne", build(value), 0) for value in values]
            return reduce(product if isinstance(op, ast.And) else partial(apply, "max"), truths)
        case ast.IfExp(test, body, orelse):
            return apply("where", build(test), build(body), build(orelse))
    return None


def _comparison(node: ast.Compare, build: Builder, tables: TableReader) -> Expr | None:
    if len(node.ops) == 1 and (found := tables.comparison(node.left, node.ops[0], node.comparators[0])):
        return found
    if not all(type(op) in _COMPARE for op in node.ops):
        return None
    sides = [build(side) for side in (node.left, *node.comparators)]
    tests = (apply(_COMPARE[type(op)], *sides[i : i + 2]) for i, op in enumerate(node.ops))
    return math.prod(tests, start=ONE)
