"""From the text of a formula to its graph, through a whitelist. No text is ever executed."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from functools import partial, reduce

import numpy as np

from ..errors import InputError, brief, suggest
from .expr import ONE, Expr, apply, const, item, var
from .history import Functional
from .operations import UNARY

MAX_LENGTH = 4000
MAX_DEPTH = 200

_SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "²": "**2", "³": "**3", "\n": " ", "\xa0": " "}
)
_LAMBDA = "lambda__"  # Python reserves `lambda`, a natural name for a rate
_BINARY: dict[type, Callable[[Expr, Expr], Expr]] = {
    ast.Add: partial(apply, "add"),
    ast.Sub: partial(apply, "sub"),
    ast.Mult: partial(apply, "mul"),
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


# Each function's number of arguments (None: one or more), and how to build it.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Expr]]] = {
    **{name: (1, partial(apply, name)) for name in (*UNARY, "normal_cdf", "sum", "prod")},
    "mean": (1, lambda x: apply("sum", x) / max(x.size, 1)),
    "max": (None, partial(_extreme, "max")),
    "min": (None, partial(_extreme, "min")),
    "clip": (3, lambda x, low, high: apply("min", apply("max", x, low), high)),
    "where": (3, partial(apply, "where")),
}
FUNCTIONALS = ("integral", "running_max", "running_min")


def canonical(name: str) -> str:
    """A name as Python's parser reads it."""
    return unicodedata.normalize("NFKC", name)


class Scope:
    """The names that formulas may use, and the path functionals that they have asked for."""

    def __init__(self) -> None:
        self.names: dict[str, Expr] = {"pi": const(math.pi)}
        self.functionals: dict[tuple[str, Expr], Functional] = {}

    def parse(self, text: object) -> Expr:
        return self._build(_tree(text), 0)

    def parse_call(self, text: object, arities: Mapping[str, int]) -> tuple[str, list[Expr]]:
        """The name and the arguments of a call to one of `arities`."""
        tree = _tree(text)
        call = ast.Call(tree, [], []) if isinstance(tree, ast.Name) else tree
        if not isinstance(call, ast.Call):
            raise InputError(f"expected a call of one of {', '.join(arities)}; got {brief(text)}.")
        return self._call(call, arities, 0)

    def _call(self, call: ast.Call, arities: Mapping[str, int | None], depth: int) -> tuple[str, list[Expr]]:
        if not isinstance(call.func, ast.Name):
            name = getattr(call.func, "attr", "")
            raise InputError(f"only a function's plain name can be called. {suggest(name, arities)}")
        name = call.func.id
        if name not in arities:
            raise InputError(f"unknown function '{name}'. {suggest(name, arities)}")
        if call.keywords:
            raise InputError(f"{name}() takes its arguments by position, without names.")
        wanted, given = arities[name], len(call.args)
        if given != (max(given, 1) if wanted is None else wanted):
            count = "1 or more" if wanted is None else wanted
            raise InputError(f"{name}() takes {count} argument(s); got {given}.")
        return name, [self._build(arg, depth + 1) for arg in call.args]

    def _build(self, node: ast.expr, depth: int) -> Expr:
        if depth > MAX_DEPTH:
            raise InputError(f"the formula nests deeper than the limit of {MAX_DEPTH}. Split it with `let`.")
        expr = self._translate(node, depth)
        if expr.op == "const" and not np.isfinite(expr.value).all():
            kind = "NaN" if np.isnan(expr.value).any() else "infinite or beyond the limit of 1e308"
            raise InputError(f"the constant {brief(ast.unparse(node))} is {kind}.")
        return expr

    def _translate(self, node: ast.expr, depth: int) -> Expr:
        build = partial(self._build, depth=depth + 1)
        match node:
            case ast.Constant(value=int() | float() as number):
                return const(number if number < 1e308 else math.inf)
            case ast.Name(id=name):
                name = "lambda" if name == _LAMBDA else name
                if name not in self.names:
                    raise InputError(f"unknown name '{name}'. {suggest(name, self.names)}")
                return self.names[name]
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
                return reduce(partial(apply, "mul" if isinstance(op, ast.And) else "max"), truths)
            case ast.IfExp(test, body, orelse):
                return apply("where", build(test), build(body), build(orelse))
            case ast.Compare(left, ops, rest) if all(type(op) in _COMPARE for op in ops):
                sides = [build(side) for side in (left, *rest)]
                tests = (apply(_COMPARE[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops))
                return math.prod(tests, start=ONE)
            case ast.Subscript(vector, position):
                return _component(build(vector), build(position))
            case ast.Call():
                arities = {name: arity for name, (arity, _) in FUNCTIONS.items()}
                name, args = self._call(node, arities | dict.fromkeys(FUNCTIONALS, 1), depth)
                return FUNCTIONS[name][1](*args) if name in FUNCTIONS else self._functional(name, args[0])
        raise InputError(
            f"{type(node).__name__.lower()} syntax is not allowed here. "
            "A formula holds numbers, names, arithmetic, comparisons and the built-in functions."
        )

    def _functional(self, kind: str, argument: Expr) -> Expr:
        if argument.names & {"y", "z"}:
            raise InputError(f"{kind}() follows the states, so it cannot hold y or z.")
        count = sum(other == kind for other, _ in self.functionals)
        fresh = Functional(var(f"{kind}#{count + 1}", argument.size), kind, argument)
        return self.functionals.setdefault((kind, argument), fresh).variable


def constant(text: object) -> float:
    """The value of a formula without names, such as 2**13, 2^13 or 1e4."""
    return Scope().parse(text).value


def _component(vector: Expr, position: Expr) -> Expr:
    size = max(vector.size, 1)
    if position.op != "const" or position.value not in range(-size, size):
        raise InputError(f"an index here must be a whole constant from 0 to {size - 1}.")
    return item(vector, int(position.value) % size)


def _tree(text: object) -> ast.expr:
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(f"expected a number or a formula; got {brief(text)}.")
    source = str(text)
    if len(source) > MAX_LENGTH:
        raise InputError(f"the formula is longer than the limit of {MAX_LENGTH} characters.")
    if "${" in source:
        raise InputError("interpolations (${...}) are not allowed. Define the value under `params`.")
    source = re.sub(r"\blambda\b", _LAMBDA, source.translate(_SPELLINGS).strip())
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise InputError(f"cannot read {brief(text)}: {getattr(error, 'msg', error)}.") from None
    except (RecursionError, MemoryError):
        raise InputError(f"the formula nests deeper than the limit of {MAX_DEPTH}.") from None
