"""Building the tables of a book, backwards on a lattice for each unit.

Each table gives the units a drift, and charges each for its own noise. The drifts lie around that of the
worst case.
"""

import math

import numpy as np

from ....arrays import Array, spread, squared
from ....formula.expr import item
from ....formula.forms import pools
from ....formula.program import Program, zero_where_undefined
from ....paths.exposures import Exposures
from ....paths.grid import TimeGrid
from ....paths.schemes import shapes
from ....paths.state import State
from ....problem.driver import Driver
from ....problem.model import Equation
from . import lattice
from .claims import Claim, Split
from .tables import Tables, split_of

_SCORES = np.linspace(-4.8, 4.8, 17)
_NUDGE = 1.0  # of the further tables' drift, in deviations over the horizon
_MOST_DRIFT = 8.0
_LADDER = 7
_COMMON = 1.3  # an eigenvalue of the correlation from which its direction counts as a common factor
_SEARCH = (1.0, 0.7, 0.7)  # the damping of each pass in the search for the worst case's drift
_STEEP = (
    1.0  # θ times the curvature over one step, beyond which the step's risk is far from that of a parabola
)
_SUBSTEPS = 3
_CELL = 7  # values from which a payoff's mean over a cell of the mesh is taken
_STORED = 2**21  # mesh points over all units and steps


class _Builder:
    def __init__(
        self, equation: Equation, grid: TimeGrid, split: Split, pilot: list[State], driver: Driver
    ) -> None:
        self.equation = equation
        self.grid = grid
        self.split = split
        self.driver = driver
        self.start = pilot[0].select(slice(1))
        self._pilot = pilot
        forms = [shapes(equation)[process.name] for process in split.processes]
        logs = np.array(
            [
                form.logarithmic and np.min(s.start.value) > 0
                for s, form in zip(split.processes, forms, strict=True)
            ]
        )
        self.arrays = {"states": np.array(list(split.rows)), "logs": logs, "motions": self._motions(pilot)}
        self.reader = Tables(equation, grid, self.arrays)
        seen = np.hstack([self.reader.coordinates(state) for state in pilot]).clip(
            -200 if logs.all() else -np.inf
        )
        low, high = np.quantile(seen, [0.0003, 0.9997], axis=1)[..., None]
        reach = np.maximum(high - low, 1e-6 * (1 + np.abs(high))) / 2
        self.points = int(np.clip(_STORED // (split.units * grid.steps * 8), 128, 768))
        self.low = low - reach
        self.step = 4 * reach / (self.points - 1)
        self.arrays["mesh"] = np.array([self.low, self.step])
        drifts = [
            form.drift if in_logs else s.drift.expr
            for s, form, in_logs in zip(split.processes, forms, logs, strict=True)
        ]
        self._drift = Program(drifts)
        (_, rate) = driver.with_slopes(self.start, np.ones(1), np.zeros((equation.noise, 1)), 1)
        self._rate = float(np.mean(rate))
        motions = self.arrays["motions"]
        is_apart = motions.shape == (split.units,) * 2 and np.allclose(np.abs(motions), np.eye(split.units))
        own = split.own_driver(equation) if is_apart and not driver.is_exact else None
        self._own = Program([own]) if own else None
        self._claims: dict[int, Array] = {}
        for claim, k in zip(split.claims, grid.places([claim.time for claim in split.claims]), strict=True):
            growth = math.exp(-self._rate * (equation.horizon - claim.time)) if claim.is_paid else 1.0
            self._claims[k] = self._claims.get(k, 0) + growth * self._settled(claim)

    def _motions(self, pilot: list[State]) -> Array:
        """Each unit's direction among the independent motions, on average."""
        units = [item(s.variable, i) for s in self.split.processes for i in range(max(s.variable.size, 1))]
        exposures = Exposures(self.equation, units)
        rows = sum(
            exposures(state.select(slice(4)))[1].sum(axis=2) for state in pilot[:: max(len(pilot) // 4, 1)]
        )
        return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)

    def _state(self, k: int, shift: float = 0.0) -> State:
        """The mesh as paths. What is no unit stands at its start."""
        state = self.start.select(np.zeros(self.points, np.intp)) | {
            "t": self.grid.times[k],
            "#inside": self.grid.inside[k],
        }
        mesh = self.low + self.step * (np.arange(self.points) + shift)
        for process, in_logs in zip(self.split.processes, self.arrays["logs"], strict=True):
            rows = mesh[self.split.rows[process.name]]
            state[process.name] = (np.exp(rows) if in_logs else rows).reshape(state[process.name].shape)
        return state

    def _settled(self, claim: Claim) -> Array:
        """[unit, point], averaged over each point's cell, so that a kink between points counts."""
        out = np.zeros((self.split.units, self.points))
        program = Program([claim.loss])
        for shift in (np.arange(_CELL) + 0.5) / _CELL - 0.5:
            losses = program(self._state(0, shift) | {"t": claim.time})[0]
            np.add.at(
                out,
                claim.owners,
                zero_where_undefined(spread(losses, len(claim.owners), self.points)) / _CELL,
            )
        return out

    def _before_events(self, k: int, table: Array) -> Array:
        """A dated event that moves each unit by itself, such as a dividend, moves the table."""
        for event in (self.equation.events[number] for number in reversed(self.grid.events.get(k, ()))):
            state = self._state(k)
            sets = {
                name: f.expr
                for name, f in event.sets.items()
                if name in self.split.rows and event.is_plain and not event.draws and not pools(f.expr)
            }
            if sets:
                moved = {
                    name: spread(x, *state[name].shape)
                    for name, x in zip(sets, Program(list(sets.values()))(state), strict=True)
                }
                places = np.nan_to_num((self.reader.coordinates(state | moved) - self.low) / self.step)
                centres = np.repeat(places[..., None], table.shape[2], axis=2)
                table = lattice.step_back(
                    table, centres, np.zeros((2, *places.shape)), np.zeros(1), np.zeros(table.shape[::2])
                )
        return table

    def tabulate(self, drifts: Array, thetas: Array) -> Array:
        """[time, unit, point, table], given each table's drift of each unit's motion and its own aversion."""
        grid = self.grid
        tables = np.zeros((grid.steps + 1, self.split.units, self.points, drifts.shape[1]), np.float32)
        table = np.zeros(tables.shape[1:])
        for k in reversed(range(grid.steps)):
            table = self._before_events(k + 1, table) if k + 1 < grid.steps else table
            table = table + self._claims[k + 1][..., None] if k + 1 in self._claims else table
            tables[k] = table = self._step_back(k, table, drifts, thetas)
        return tables

    def _step_back(self, k: int, table: Array, drifts: Array, thetas: Array) -> Array:
        """By Itô-Taylor steps of second order, between which each unit's own part of the driver is added."""
        count = 1 if self._own is None else _SUBSTEPS
        state = self._state(k)
        dt = self.grid.lengths[k] / count
        state["t"] = self.grid.inside[k]
        b, s = (
            self.reader.stacked(p(state), self.points) / self.step for p in (self._drift, self.reader.speed)
        )
        db, ds = (np.gradient(x, axis=1).clip(-most, most) for x, most in ((b, 0.5 / dt), (s, 0.5 / dt**0.5)))
        skew = s * ds * (dt / 2)
        spreads = np.array([s * dt**0.5 * (1 + (db - ds**2 / 2) * (dt / 2)) + b * ds * (dt**1.5 / 2), skew])
        moves = (b[..., None] + s[..., None] * drifts[:, None]) * (dt * (1 + db * (dt / 2)))[..., None]
        centres = (np.arange(self.points) - skew)[..., None] + moves

        def charged(table: Array) -> Array:
            if self._own is None:
                return table
            discount = math.exp(self._rate * (self.equation.horizon - state.t))
            z = np.gradient(table[..., 0], axis=1) * s * discount * self.arrays["motions"].diagonal()[:, None]
            f = spread(self._own(state | {"z": z})[0], *z.shape)
            return table + zero_where_undefined(f)[..., None] * (dt / 2 / discount)

        for _ in range(count):
            table = charged(lattice.step_back(charged(table), centres, spreads, _SCORES, thetas))
        return table

    def _alone(self, drift: Array, own: Array) -> Tables:
        tables = self.tabulate(drift[:, None], own[:, None])
        return Tables(self.equation, self.grid, self.arrays | {"tables": tables, "ladder": np.zeros(1)})

    def _worst_drift(self, own: Array) -> tuple[Array, Tables]:
        """The drift that the driver gives each unit at the start, beyond what its own aversion does."""
        drift = np.zeros(self.split.units)
        motions = self.arrays["motions"]
        limit = _MOST_DRIFT / self.equation.horizon**0.5
        for share in _SEARCH[: 1 if self.driver.is_linear else None]:
            reader = self._alone(drift, own)
            parts = reader.read(0, self.start)
            z = parts.exposures
            slope = spread(self.driver.with_slopes(self.start, parts.values[0], z, 2)[2], *z.shape)
            wanted = (motions @ slope - own[:, None] * np.linalg.lstsq(motions.T, z)[0])[:, 0]
            drift += share * (wanted.clip(-limit, limit) - drift)
        return drift, reader

    def _ladder(self, reader: Tables, factor: Array, theta: float, worst: float) -> Array:
        """Drifts of the common factor, from none to beyond the worst that the pilot's paths call for."""
        points = self._pilot[: -1 : max(len(self._pilot) // 4, 1)] + self._pilot[-2:-1]
        places = [min(k, self.grid.steps - 1) for k in self.grid.places([state.t for state in points])]
        wanted = np.hstack(
            [
                theta * factor @ reader.read(k, state).exposures
                for k, state in zip(places, points, strict=True)
            ]
        )
        low, high = np.quantile(wanted, [0.002, 0.998])
        low = min(low, 0, worst)
        high = max(high, 0, worst)
        return (
            np.linspace(low - (high - low) / 8, high + (high - low) / 8, _LADDER)
            if high > low
            else np.zeros(1)
        )

    def build(self) -> Tables:
        units = self.split.units
        motions = self.arrays["motions"]
        values, vectors = (x[..., ::-1] for x in np.linalg.eigh(motions @ motions.T))
        count = min(int((values > _COMMON).sum()), 3)
        loadings = (
            vectors[:, :count] * np.sqrt(values[:count] - (values[count:].mean() if count < units else 0))
        ).T
        theta = float(np.mean(self.driver.measure.theta(self.start)))
        ladder, variants = self._variants(loadings, theta)
        drifts, thetas = (np.ascontiguousarray(np.transpose(x)) for x in zip(*variants, strict=True))
        arrays = {"tables": self.tabulate(drifts, thetas), "ladder": ladder, "theta": np.array(theta)}
        reader = Tables(self.equation, self.grid, self.arrays | arrays)
        is_baseline = self._may_be_baseline()
        curvature = reader.read(self.grid.steps - 1, self._pilot[-2]).curvature
        assert curvature is not None
        bends = np.sqrt(squared(curvature)) * self.grid.lengths[-1]
        reader.arrays["is_anchored"], reader.arrays["steep"] = np.array(
            [is_baseline, is_baseline and np.quantile(abs(theta) * bends, 0.9) > _STEEP]
        )
        return reader

    def _variants(self, loadings: Array, theta: float) -> tuple[Array, list[tuple[Array, Array]]]:
        """The drifts along the common factor, and for each table its states' drifts and risk aversions."""
        own = theta * (1 - (loadings**2).sum(axis=0)).clip(0, 1)
        ladder = np.zeros(1)
        if not self.driver.uses_z or self._own is not None:
            return ladder, [(np.zeros(self.split.units), own)]
        base, first = self._worst_drift(own)
        variants = [(base, own)]
        nudges = list(loadings * (_NUDGE / self.equation.horizon**0.5))
        if not nudges and not theta:
            nudges = [base / 2]
        if theta and len(loadings):
            worst = float(base @ loadings[0] / (loadings[0] @ loadings[0]))
            factor = np.linalg.lstsq(self.arrays["motions"], loadings[0])[0]
            ladder = self._ladder(first, factor, theta, worst)
            variants = [(base + (drift - worst) * loadings[0], own) for drift in ladder]
            nudges = nudges[1:]
        if not self.driver.is_linear:
            middle = variants[len(variants) // 2][0]
            variants += [(middle + sign * nudge, own) for sign in (1, -1) for nudge in nudges][:3]
            if own.any() and len(nudges) < 2:
                variants.append((middle, 0 * own))
        return ladder, variants

    def _may_be_baseline(self) -> bool:
        """Whether the measure is purely entropic, and the tables hold all that is paid."""
        driver = self.equation.driver.expr
        is_whole = self.split.rest[1:] == [driver] and driver.names == {"z"}
        is_plain = all(event.is_certain for event in self.equation.events)
        return bool(self.driver.measure.aversion) and is_whole and is_plain


def tabulated(equation: Equation, grid: TimeGrid, pilot: list[State]) -> Tables:
    split = split_of(equation)
    assert split
    return _Builder(equation, grid, split, pilot, Driver(equation)).build()
