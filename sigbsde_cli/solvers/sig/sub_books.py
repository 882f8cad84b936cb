"""`sig` on a book whose trades are exercised one by one: a fit for each part, and their sum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...bellman.estimate import Estimate
from ...bellman.rights import Itemised
from ...paths.given import GivenDynamics, dynamics_for
from ...paths.state import State
from ...problem.driver import Driver
from ...problem.model import Equation, SubBook
from ...problem.sub_books import TRADE
from ...validation.result import Along, Fit, ValidationBatch
from .given import CrossFit
from .scheme.value_function import SigFit

_HELD = 2**19  # values of one block: trades times paths


class _Sum(Itemised):
    """Each of `found` is of one part, on paths that are repeated for its trades."""

    def __init__(
        self, parts: Sequence[SubBook], found: list[Estimate], each: Array, alive: Array | None
    ) -> None:
        super().__init__(each, alive, parts[0].motions.shape[1])
        self._parts = parts
        self._found = found

    def _summed(self, part: SubBook, values: Array) -> Array:
        alive = self.alive[list(part.trades)]
        return np.einsum("...mj,jm->...m", values.reshape(*values.shape[:-1], -1, len(alive)), alive)

    def with_z(self) -> "_Sum":
        for part, found in zip(self._parts, self._found, strict=True):
            self.z += part.motions.T @ self._summed(part, found.z)
        return self

    def martingale(self, db: Array) -> Array:
        total = np.zeros(db.shape[1])
        for part, found in zip(self._parts, self._found, strict=True):
            total += self._summed(
                part, found.martingale(np.repeat(part.motions @ db, len(part.trades), axis=1))
            )
        return total

    def of(self, alive: Array) -> "_Sum":
        return _Sum(self._parts, self._found, self.each, alive).with_z()

    def take(self, paths: Array) -> "_Sum":
        found = [
            x.take((paths[:, None] * len(part.trades) + np.arange(len(part.trades))).ravel())
            for part, x in zip(self._parts, self._found, strict=True)
        ]
        return _Sum(self._parts, found, self.each[:, paths], self.alive[:, paths]).with_z()


class BookFit(Fit):
    def __init__(self, equation: Equation, fits: Sequence[SigFit]) -> None:
        super().__init__(dynamics_for(equation, fits[0].grid), Driver(equation))
        if isinstance(self.dynamics, GivenDynamics) and isinstance(fits[0].dynamics, GivenDynamics):
            self.dynamics.innovations = fits[0].dynamics.innovations
        self.fits = fits
        self.settings = fits[0].settings
        self.reach = sum(
            len(part.trades) * fit.reach for part, fit in zip(equation.sub_books, fits, strict=True)
        )

    def at(self, k: int, state: State) -> Estimate:
        assert self.rules.rights and self.equation.book
        paths = self.equation.paths(state)
        found = []
        each = np.empty((len(self.equation.book.names), paths))
        for part, fit in zip(self.equation.sub_books, self.fits, strict=True):
            own = {
                name: np.atleast_2d(state[whole])[row]
                for name, (whole, row) in part.sources.items()
                if name != TRADE.value
            }
            base = (
                State(own | {"t": state.t, "#inside": state["#inside"]})
                if own
                else fit.dynamics.scaled(replace(state.onward(), alive=None))
            )
            found.append(fit.at(k, fit.dynamics.at_every_level(k, base | {TRADE.value: np.zeros(paths)})))
            each[list(part.trades)] = found[-1].y.reshape(paths, -1).T
        return self.rules.rights.unexercised(
            k, state, _Sum(self.equation.sub_books, found, each, state.alive).with_z()
        )

    def batches(
        self, seed: int, stream: int, paths: int, first: int = 0, largest: int = 0
    ) -> list[ValidationBatch]:
        largest = largest or max(_HELD // sum(len(part.trades) for part in self.equation.sub_books), 64)
        if not isinstance(self.fits[0], CrossFit):
            return super().batches(seed, stream, paths, first, largest)
        own = [fit.batches(seed, stream, paths, first, largest) for fit in self.fits]
        halves = [
            [batch.fit for batch in block if isinstance(batch.fit, SigFit)]
            for block in zip(*own, strict=True)
        ]
        return [
            batch._replace(fit=BookFit(self.equation, fits))
            for batch, fits in zip(own[0], halves, strict=True)
        ]

    def along(self) -> Along | None:
        """On scenarios, the first trade of each part stands for the others."""
        found = [
            (x, len(part.trades))
            for fit, part in zip(self.fits, self.equation.sub_books, strict=True)
            if (x := fit.along())
        ]
        if not found:
            return None
        sizes = np.array([x.size * count if x.size < np.inf else 0 for x, count in found])
        error, sampling = np.array([(x.error, x.sampling) for x, _ in found]).T @ sizes / (sizes.sum() or 1)
        return Along(error, sizes.sum(), 0, sampling)

    def arrays(self) -> dict[str, Array]:
        return {f"part{j}.{name}": x for j, fit in enumerate(self.fits) for name, x in fit.arrays().items()}
