"""Reads the variables off a block of paths, and scales them to the paths at each time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Array, spread, squared
from ....errors import listed
from ....formula.program import zero_where_undefined
from ....kernels.reductions import extent
from ....paths.dynamics import FEW_MOTIONS
from ....paths.grid import TimeGrid
from ....paths.state import State
from ....paths.tracker import Channels
from ....problem.model import Equation
from ....signature.words import independent_rows, words
from ..features.book_values import BookValues
from ..features.regimes import edges_between
from ..features.variables import CONSTANT, FEW, RegressionVariables
from ..settings import SigSettings
from . import splines
from .frame import Frame, Reading, groups_of, mixed, with_learned
from .layout import PATHS_A_PAIR, layout, richest
from .movements import Movements
from .network import Network

_SAMPLE = 32768  # paths from which means and covariances are taken
_FRAMING = 2**17  # simulated paths that suffice to choose a frame
_MAX_SECONDARY = 4
_MAX_SHOCKS = 4
_MAX_PAIRS = 40
_ROOT_A_PAIR = (
    9  # a Gram matrix costs the square of its columns, so their number follows the root of the paths
)
_SMOOTH_PAIRS = 21  # they hold two secondary variables to degree 2, and to degree 1 in Z
_SIDE_KNOTS = 8
_SUMMED_SHARE = 0.55  # of the knots, for each further term of a sum: those columns are dense, and cost more
_MAX_GROUPS = 32
_PATHS_A_GROUP = 400


class Block(NamedTuple):
    """What a frame is chosen from. Arrays are [path]."""

    state: State
    reading: Reading
    target: Array
    later_residuals: Array | float  # what the path's own outcome adds to the target
    bending: Array | None  # how far from linear the solution is; it draws the knots


def has_words(equation: Equation, settings: SigSettings) -> bool:
    """The plain signature adds nothing beside the variables that are read off the formulas."""
    if settings.words is not None:
        return settings.words
    return bool(equation.functionals and settings.indices)


def _has_uncertain_diffusion(equation: Equation) -> bool:
    """A diffusion that leaps with the worst case goes into the shocks, so that their factors are smooth."""
    names = {own.name for own in equation.uncertain_parameters}
    return any(f.expr.names & names for process in equation.processes for f in process.diffusion.values())


class Basis:
    has_own_words = False
    """Whether the variables hold signature words already."""

    def __init__(
        self,
        equation: Equation,
        settings: SigSettings,
        variables: RegressionVariables,
        grid: TimeGrid,
        book: BookValues | None = None,
    ) -> None:
        self.equation = equation
        self.settings = settings
        self.variables = variables
        self.grid = grid
        self.book = book
        self._movements = (
            Movements(equation, variables, book)
            if equation.noise > FEW_MOTIONS
            or book
            or variables.own_shocks
            or _has_uncertain_diffusion(equation)
            else None
        )
        remember = not self.has_own_words and has_words(equation, settings)
        self.channels = None
        if remember or not settings.knots:
            # The states come first: a functional of the path is what their words are there to express.
            functionals = {f.name for f in equation.tracked}
            chosen = sorted(
                variables.secondary or (0,), key=lambda j: bool(variables.formulas[j].names & functionals)
            )
            self.letters = chosen[: 1 if settings.knots else FEW]
            self.channels = Channels(tuple(variables.formulas[j] for j in self.letters), settings.D)
            self._word_rows = independent_rows(self.channels.width, settings.D)
            every = words(self.channels.width, settings.D)
            self._time_letters = np.array([[every[row].count(0)] for row in self._word_rows])

    @property
    def has_baseline(self) -> bool:
        """Whether the regression finds only what Y adds to a book's tables."""
        return bool(self.book and self.book.is_baseline)

    @property
    def is_steep(self) -> bool:
        return bool(self.book and self.book.is_steep)

    @property
    def _splined(self) -> tuple[int, ...]:
        return self.variables.leading[: None if self.variables.additive else FEW]

    def describe(self) -> str:
        variables = self.variables
        parts = []
        if variables.is_learned:
            inputs = listed(list(dict.fromkeys(variables.labels[1:])), 8)
            parts.append(
                f"cubic splines in a variable that {self.settings.units} hidden units learn from {inputs}"
            )
        elif self.settings.knots:
            primary, *sides = (variables.labels[j] for j in self._splined)
            mean = "the conditional mean of " if variables.projected else ""
            parts.append(primary if primary == CONSTANT else f"cubic splines in {mean}{primary}")
            if len(variables.formulas) > 1 and variables.secondary:
                factors = dict.fromkeys(variables.labels[j] for j in variables.secondary)
                parts[0] += f", times polynomials in what that leaves of {', '.join(factors)}"
            if variables.regime:
                parts[0] += ", for each regime of the barriers, flags and counters"
            if sides:
                parts.append(f"splines in {', '.join(sides)}")
        if self.channels:
            letters = ", ".join(variables.labels[j] for j in self.letters)
            parts.append(f"the signature of (t, {letters}) to depth {self.settings.D}")
        return "; ".join(parts)

    def arrays(self) -> dict[str, Array]:
        stored = self.book.stored() if self.book else {}
        return {"indices": np.array(self.variables.to_json()), **stored}

    def read(self, k: int, state: State, is_moving: bool = True) -> Reading:
        """Unless it `is_moving`, it may lack the exposures."""
        paths = self.equation.paths(state)
        (*variables, regime), *moving = (
            self._movements(k, state)
            if self._movements and (is_moving or self.book)
            else (self.variables.program(state), None)
        )
        remembered = None
        if self.channels and state.signature is not None:
            # Time letters are averaged out, so a word keeps its size a little before or after a grid time.
            remembered = state.signature[self._word_rows] / (state.t or 1.0) ** self._time_letters
        stacked = (
            np.array([spread(x, paths) for x in variables])
            if variables[1:]
            else spread(variables[0], paths)[None]
        )
        return Reading(
            zero_where_undefined(stacked), regime if self.variables.regime else None, remembered, *moving
        )

    def framing(self, blocks: int, size: int) -> int:
        """How many of these blocks of paths suffice to choose the knots and the richest features."""
        return min(blocks, math.ceil(_FRAMING / size))

    def frame(self, k: int, blocks: Sequence[Block], final: Array, later: Frame | None) -> Frame:
        """`final` holds the variables at T on the same paths. A learned variable is that of `later`."""
        network = self._recentred(later, blocks) if later and later.network.size else np.empty((0, 0))
        blocks = [block._replace(reading=with_learned(block.reading, network)) for block in blocks]
        settings = self.settings
        dt = self.grid.lengths[k]
        readings = [block.reading for block in blocks]
        bending = blocks[0].bending
        values = np.hstack([reading.values for reading in readings]) if readings[1:] else readings[0].values
        edges, group = self._groups(blocks)
        mean, mix, secondary = self.directions(self._varying(values, group), final, blocks)
        loadings = self._loadings(
            mix if self.variables.additive else mix[: 1 + secondary], readings[0], later, dt
        )
        if not settings.knots:
            mix = 0 * mix[:1]
            secondary = 0
        rows = mixed(mix, values, mean)
        shocks = len(loadings) or self.equation.noise
        paths = int(np.bincount(group).max() * 2 / (1 + 1 / (len(edges) + 1))) if len(group) else len(rows[0])
        degrees = () if self.variables.additive else self.degrees(secondary, shocks, min(paths, len(rows[0])))
        least = PATHS_A_PAIR * (len(layout(secondary, shocks, 0, degrees).local) if degrees else 3)
        side_knots, extras = self._side_knots(rows[1 + secondary :], bool(degrees), least, bending)
        word_scale = _word_scale(readings)
        limits = np.array(list(map(extent, rows)))
        if len(group):
            groups = [self._knots_of(group == g, rows[0], least, bending) for g in range(len(edges) + 1)]
        else:
            groups = [splines.place_knots(rows[0], settings.knots, least, bending)]
        return Frame(
            mean=mean,
            mix=mix,
            limits=limits,
            knots=np.concatenate(groups),
            side_knots=side_knots,
            word_scale=word_scale,
            loadings=loadings,
            structure=np.array([secondary, len(groups), shocks, extras + word_scale.shape[1], *degrees]),
            bend=_bend(readings[0], dt),
            edges=edges,
            network=network,
            ends=np.cumsum([0, *map(len, groups)]),
        )

    def _side_knots(
        self, rows: Array, is_beside_products: bool, least: int, bending: Array | None
    ) -> tuple[Array, int]:
        """For each further term of a sum of splines, padded with NaN; and how many splines they make."""
        wanted = _SIDE_KNOTS if is_beside_products else math.ceil(_SUMMED_SHARE * self.settings.knots)
        padded = np.full((len(rows), wanted), np.nan)
        count = 0
        for own, x in zip(padded, rows, strict=True):
            knots = splines.place_knots(x, wanted, 4 * least if is_beside_products else least, bending)
            own[: len(knots)] = knots
            count += splines.count(knots)
        return padded, count

    def _recentred(self, later: Frame, blocks: Sequence[Block]) -> Array:
        """Its network, for inputs whose mean has moved since, as that of a running sum does. Counts stay."""
        inputs = np.hstack([block.reading.values[1:] for block in blocks])[:, :_SAMPLE]
        is_flag = (inputs == inputs.round()).all(axis=1)
        moved = np.where(is_flag, 0, inputs.mean(axis=1) - later.mean[1:])
        return Network.unpacked(later.network).shifted(moved).packed()

    def _groups(self, blocks: Sequence[Block]) -> tuple[Array, Array]:
        """The edges between the groups of regimes, and each path's group."""
        regimes = [block.reading.regime for block in blocks if block.reading.regime is not None]
        if not regimes:
            return np.empty(0), np.empty(0, np.int64)
        regime = np.hstack(regimes)
        target = np.hstack([block.target for block in blocks])
        edges = edges_between(regime, target, int(np.clip(len(regime) // _PATHS_A_GROUP, 12, _MAX_GROUPS)))
        return edges, groups_of(edges, regime)

    def _varying(self, values: Array, group: Array) -> Array:
        """The variables, with those made constant that the groups leave nothing to tell by."""
        if not len(group):
            return values
        member = np.zeros(group.max() + 1, np.intp)
        member[group] = np.arange(len(group))
        is_told = (values == values[:, member[group]]).all(axis=1)
        return np.where(is_told[:, None], values[:, :1], values)

    def _knots_of(self, members: Array, x: Array, least: int, bending: Array | None) -> Array:
        """A group with few paths gets one cell over the range of all."""
        if members.sum() >= least:
            own = None if bending is None else bending[members[: len(bending)]]
            if len(knots := splines.place_knots(x[members], self.settings.knots, least, own)):
                return knots
        return np.array([min(x.min(), -1.0), max(x.max(), 1.0)])

    def degrees(self, secondary: int, shocks: int, paths: int) -> tuple[int, ...]:
        budget = max(math.sqrt(paths) / _ROOT_A_PAIR, _SMOOTH_PAIRS if self.variables.smooth else 0)
        return richest(
            secondary,
            shocks,
            1 if self.variables.is_learned else self.settings.D,
            int(min(_MAX_PAIRS, budget * (2 if self.book or "a kernel" in self.equation.constructs else 1))),
            self._movements is not None,
        )

    def directions(self, values: Array, final: Array, blocks: Sequence[Block]) -> tuple[Array, Array, int]:
        """The mean, rows that give variables of variance 1, and how many of these are secondary."""
        variables = self.variables
        values = values[:, :_SAMPLE]
        final = final[:, :_SAMPLE]
        mean = values.mean(axis=1)
        centred = values - mean[:, None]
        covariance = centred @ centred.T / values.shape[1]
        scale = inverse_deviation(np.sqrt(covariance.diagonal()), mean)
        if len(mean) == 1:
            return mean, scale[:, None], 0
        correlation = covariance * scale * scale[:, None]
        unit = np.eye(len(mean))
        leading = unit[list(self._splined)]
        if variables.projected:
            cross = leading @ final @ centred.T * scale / values.shape[1]
            leading = np.linalg.solve(correlation + 1e-6 * unit, cross.T).T
        rows, secondary = self.orthogonalised(leading, unit[list(variables.secondary)], correlation)
        return mean, rows * scale, secondary

    def orthogonalised(self, leading: Array, rest: Array, correlation: Array) -> tuple[Array, int]:
        """The primary variable, what each secondary one adds, and the side variables; and the
        middle count.
        """
        variances = np.einsum("ri,ij,rj->r", leading, correlation, leading)
        leading = leading / np.sqrt(np.where(variances > 0, variances, np.inf))[:, None]

        # Gram-Schmidt. Few coordinates are taken by what each adds; many are taken in order of promise.
        rows = [leading[0]]
        dimension = self.dimension()
        while len(rest) and len(rows) <= min(_MAX_SECONDARY, dimension):
            rest = rest - np.outer(rest @ correlation @ rows[-1], rows[-1])
            left = np.einsum("ri,ij,rj->r", rest, correlation, rest)
            floor = 1e-5 if len(rows) < dimension else 0.3
            best = left.argmax() if dimension <= FEW else (left > floor).argmax()
            if left[best] <= floor:
                break
            rows.append(rest[best] / np.sqrt(left[best]))
        sides = [row for row in leading[1:] if row.any() and abs(row @ correlation @ leading[0]) < 0.999]
        return np.array(rows + sides), len(rows) - 1

    def dimension(self) -> int:
        """Of the space that the variables move in. The values of a book each add a direction."""
        return self.equation.dimension + (FEW if self.book else 0)

    def _loadings(self, rows: Array, reading: Reading, later: Frame | None, dt: float) -> Array:
        """Combinations of the variables' increments with variance 1. At t = 0 the later step lends
        its own.
        """
        if reading.exposures is None:
            return np.empty((0, rows.shape[1]))
        least = 0.0
        if not rows.any():  # a variable may stand still at the start, and is then not blown up
            rows, least = (
                (later.loadings, 0.1) if later and later.loadings.any() else (np.eye(rows.shape[1]), 0.0)
            )
        if not self.variables.additive:
            rows = rows[: min(_MAX_SHOCKS, *reading.exposures.shape[:2])]
        sample = reading.exposures[:, :, :1024]
        variances = np.square(np.tensordot(rows[:, : len(sample)], sample, 1)).sum(axis=1).mean(axis=1) * dt
        return rows / np.sqrt(np.where(variances > 0, np.maximum(variances, least), np.inf))[:, None]


def inverse_deviation(deviation: Array, mean: Array) -> Array:
    """0 for what varies by round-off alone."""
    return 1 / np.where(deviation > 1e-12 * np.abs(mean), deviation, np.inf)


def _word_scale(readings: list[Reading]) -> Array:
    blocks = [reading.words for reading in readings if reading.words is not None]
    if not blocks:
        return np.empty((4, 0))
    mean = blocks[0].mean(axis=1)
    low = np.min([x.min(axis=1) for x in blocks], 0)
    high = np.max([x.max(axis=1) for x in blocks], 0)
    return np.array([mean, inverse_deviation(blocks[0].std(axis=1), mean), low, high])


def _bend(reading: Reading, dt: float) -> Array:
    size = 0 if reading.curvature is None else dt * np.sqrt(squared(reading.curvature[:, :1024]).mean())
    return np.array([1 / size] if size > 1e-150 else [])
