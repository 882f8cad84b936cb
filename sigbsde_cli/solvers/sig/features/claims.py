"""Splitting a book into the claims that rest on one component of one state each, and the rest."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....formula.expr import CLOCK, ONE, ZERO, Expr, apply, ordered, rewritten, substitute, take
from ....formula.forms import is_random, linear_terms, pools
from ....formula.operations import NUMPY, REDUCTIONS
from ....problem.model import Equation

_CONSTANT = -1
_MIXED = -2


class Claim(NamedTuple):
    """Losses that are settled at one time."""

    loss: Expr
    owners: Array
    """For each component of the loss, the unit that it reads."""
    time: float
    is_paid: bool
    """Whether it is paid then, and not just fixed until T."""


class Split:
    """A unit is one component of a state that diffuses and has no memory."""

    def __init__(self, equation: Equation) -> None:
        self.processes = [s for s in equation.processes if not s.kernel and s.diffusion and not s.is_still]
        self.rows: dict[str, range] = {}
        self.units = 0
        for process in self.processes:
            self.rows[process.name] = range(self.units, self.units + max(process.variable.size, 1))
            self.units = self.rows[process.name].stop
        self.claims = list[Claim]()
        self.fixed = ZERO
        self.trades = 0
        """What the claims that are already fixed will pay, and how many claims there are."""
        rest = self._take_terminal(equation)
        pays = self._take_payments(equation)
        self._is_sum = self._are_independent(equation) and not equation.bounds and not is_random(rest)
        self.rest = [
            self._as_of_now(equation, rest),
            *(bound.expr for bound in equation.bounds.values()),
            equation.driver.expr,
            *pays,
        ]
        """The payoffs that are left, the terminal one first."""

    def _take_terminal(self, equation: Equation) -> Expr:
        """Takes its claims on one state each, and gives the rest."""
        held = {f.variable: f for f in equation.tracked if f.kind in ("at", "sum")}
        at_the_end = rewritten(equation.terminal.expr, lambda old, new: ONE if new.op == "due" else new)
        rest = ZERO
        for weight, term in linear_terms(at_the_end):
            if term in held and self._take(weight * held[term].argument, held[term].times):
                self.fixed += weight * term
                continue
            size = term.args[0].size if term.op == "sum" else 0
            for share, part in linear_terms(term.args[0]) if size else [(ONE, term)]:
                loss = weight * share * part
                loss = loss if loss.size else loss * max(size, 1)
                rest += ZERO if self._take(loss, (equation.horizon,)) else apply("sum", loss)
        return rest

    def _take_payments(self, equation: Equation) -> list[Expr]:
        """Likewise."""
        left = []
        for event in equation.events:
            if not (pay := event.pay):
                continue
            if (
                event.rate
                or not event.is_plain
                or not all(self._take(pay.expr, (t,), True) for t in event.times)
            ):
                left.append(pay.expr)
        return left

    def _are_independent(self, equation: Equation) -> bool:
        """Whether each component moves by itself."""
        if equation.mixing is not None or equation.noise != equation.dimension or equation.events:
            return False
        formulas = [(process, f.expr) for process in self.processes for f in process.coefficients]
        return all(expr.names <= CLOCK | {process.name} and not pools(expr) for process, expr in formulas)

    @staticmethod
    def _as_of_now(equation: Equation, expr: Expr) -> Expr:
        """Each fixing that is still to come stands at its present value again."""
        nodes = [
            node
            for node in ordered([equation.terminal.expr])
            if node.op == "where" and node.args[0].op == "due"
        ]
        return substitute(expr, {node.args[1]: node for node in nodes if node.args[1].op == "var"})

    def _take(self, loss: Expr, times: tuple[float, ...], is_paid: bool = False) -> bool:
        owners = self.owners(loss)
        if (owners == _MIXED).any() or (owners == _CONSTANT).all():
            return False
        if loss.size or not is_paid:
            self.trades += len(owners)
        for time in set(times) if loss.size else times:
            rows = (
                np.flatnonzero(np.array(times) == time) if loss.size and times[1:] else np.arange(len(owners))
            )
            self.claims.append(Claim(take(loss, rows), owners[rows].clip(0), time, is_paid))
        return True

    def owners(self, expr: Expr) -> Array:
        found: dict[Expr, Array] = {}
        for node in ordered([expr]):
            args = [found[arg] for arg in node.args]
            if not is_random(node):
                own = np.array([_CONSTANT])
            elif node.op == "var":
                own = np.array(self.rows.get(node.value, [_MIXED]))
            elif node.op in ("item", "take"):
                own = np.atleast_1d(args[0][np.array(node.value)])
            else:
                stack = np.array(np.broadcast_arrays(*args))
                stack = stack if node.op in NUMPY and node.op not in REDUCTIONS else stack.reshape(-1, 1)
                most = stack.max(axis=0)
                own = np.where(
                    ((stack == most) | (stack == _CONSTANT)).all(axis=0) & (stack != _MIXED).all(axis=0),
                    most,
                    _MIXED,
                )
            found[node] = np.broadcast_to(own, max(node.size, 1))
        return found[expr]

    def own_driver(self, equation: Equation) -> Expr | None:
        """Each unit's part of the driver, if all that reads z adds over the units."""
        own = ZERO
        for weight, term in linear_terms(equation.driver.expr):
            part = term.args[0] if term.op == "sum" else None
            if part and part.size == self.units and "y" not in part.names and not pools(part):
                own += weight * part
            elif "z" in term.names:
                return None
        return own if own.size else None

    @property
    def is_worthwhile(self) -> bool:
        """For a few claims on two units, the formulas' variables serve as well, unless Y is their sum."""
        units = len({int(unit) for claim in self.claims for unit in claim.owners})
        return self.trades > 12 or units >= 3 or (units == self.units == 2 and self._is_sum)
