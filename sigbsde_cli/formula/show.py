"""A formula's graph as short text, for the log."""

from collections.abc import Mapping

from .expr import Expr

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**"}
_INFIX |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


def show(expr: Expr, names: Mapping[str, str], depth: int = 4) -> str:
    """`names` respells variables. What lies deeper than `depth` is left out."""

    def part(arg: Expr, bracket: bool = True) -> str:
        text = show(arg, names, depth - 1)
        return f"({text})" if bracket and arg.op in _INFIX and depth > 1 else text

    if expr.op == "const":
        return "[..]" if expr.size else f"{expr.value:.4g}"
    if expr.op == "var":
        return names.get(expr.value, expr.value)
    if depth == 0:
        return ".."
    if expr.op in _INFIX:
        return f" {_INFIX[expr.op]} ".join(map(part, expr.args))
    if expr.op in ("item", "square", "neg"):
        return {"item": f"{{}}[{expr.value}]", "square": "{}**2", "neg": "-{}"}[expr.op].format(
            part(expr.args[0])
        )
    if expr.op == "where" and expr.args[0].op == "due":
        return part(expr.args[1], False)
    if expr.op in ("row", "entry"):
        return part(expr.args[0], False) if expr.op == "row" else f"table[{part(expr.args[0], False)}]"
    name = expr.value.key if expr.op == "call" else {"amax": "max", "amin": "min"}.get(expr.op, expr.op)
    return f"{name}({', '.join(part(arg, False) for arg in expr.args)})"
