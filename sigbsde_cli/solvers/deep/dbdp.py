"""Deep backward dynamic programming: DBDP1 of Huré, Pham and Warin, and its reflected variant.

Backwards in k, networks U and Z minimise the mean of (Y_{k+1} - U + f(U, Z)·Δt - Z·ΔB)². The error is of
order 1/N, plus what the networks cannot express. Each step starts from the weights of the one after it,
trains on one pool of paths, and ends with an exact least-squares step in the output layers, without which
the optimiser's noise would add up over the N steps. Path functionals are further inputs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array, spread
from ...bellman.assembly import assemble
from ...bellman.estimate import Estimate
from ...bellman.model import Model
from ...bellman.step import one_step
from ...bellman.value_function import ValueFunction
from ...errors import DivergedError
from ...formula.expr import Expr, ordered, substitute, var
from ...formula.operations import torch_operations
from ...formula.program import Program
from ...kernels import regress
from ...packing import pack, unpack
from ...paths.grid import TimeGrid, grid_for
from ...paths.simulated import SimulatedDynamics
from ...paths.state import State
from ...paths.streams import FITTING, TRAINING, generator
from ...problem.driver import Driver
from ...problem.model import Equation
from ...sampling.context import Context
from ...sampling.tape import Tape, held_steps, seen
from ...sampling.training_paths import TrainingPaths
from ...validation.result import Result, Training
from ..limits import Watch, require_memory
from ..method import Method
from ..settings import Count, LayerCount, Rate, Settings, Width
from . import network
from .network import Layers, Trainable

_FIRST = 15  # times the iterations, for the step that has no warm start
_MAX_POLISHED = 200  # weights of Z's output layer; with more, only U's is polished


@dataclass(frozen=True)
class DbdpSettings(Settings):
    layers: LayerCount
    width: Width
    iterations: Count
    rate: Rate
    batches: Count
    device: str


@dataclass(frozen=True, eq=False)
class _Networks:
    """U and Z at one step. They read (inputs - mean) * gain, and Y is level + unit * U."""

    u: Layers
    z: Layers
    scaling: Array  # [mean or gain, input, 1]
    units: Array  # the level and the unit of Y, and the unit of Z

    def hidden(self, inputs: Array) -> list[Array]:
        x = (inputs - self.scaling[0]) * self.scaling[1]
        return [network.hidden(layers, x, np.tanh) for layers in (self.u, self.z)]

    def read(self, hidden: list[Array]) -> Estimate:
        level, unit, z_unit = self.units
        y = level + unit * network.affine(self.u[-1], hidden[0])[0]
        return Estimate(y, z_unit * network.affine(self.z[-1], hidden[1]))

    def rescaled(self, inputs: Array) -> "_Networks":
        """The same functions, reading inputs that are standardised for these paths."""
        mean, gain = scaling = _scaling(inputs)
        deviation = 1 / np.where(gain, gain, np.inf)
        old_mean, old_gain = self.scaling

        def moved(layers: Layers) -> Layers:
            bias = network.affine(layers[0], (mean - old_mean) * old_gain)
            return [np.hstack([layers[0][:, :-1] * (old_gain * deviation).T, bias]), *layers[1:]]

        return _Networks(moved(self.u), moved(self.z), scaling, self.units)


def _scaling(inputs: Array) -> Array:
    mean = inputs.mean(axis=1, keepdims=True)
    deviation = inputs.std(axis=1, keepdims=True)
    return np.array([mean, 1 / np.where(deviation > 1e-12 * np.abs(mean), deviation, np.inf)])


def _inputs(equation: Equation, state: State) -> Array:
    return np.vstack([state[variable.value] for variable in equation.coordinates])


@dataclass(frozen=True, eq=False)
class DbdpValueFunction(ValueFunction):
    steps: Mapping[int, _Networks]

    def at(self, k: int, state: State) -> Estimate:
        return self.steps[k].read(self.steps[k].hidden(_inputs(self.equation, state)))

    def arrays(self) -> dict[str, Array]:
        return pack(
            [
                {"scaling": step.scaling, "units": step.units}
                | network.named("u", step.u)
                | network.named("z", step.z)
                for _, step in sorted(self.steps.items())
            ]
        )


def _start(equation: Equation, settings: DbdpSettings, state: State, later: Array, seed: int) -> _Networks:
    rng = generator(seed, TRAINING)
    inputs = _inputs(equation, state)
    source = Driver(equation)(state, later, np.zeros((equation.noise, len(later)))) * equation.horizon
    unit = max(later.std(), np.std(source)) or np.abs(source).mean() or abs(later.mean()) or 1.0
    sizes = [len(inputs), *[settings.width] * settings.layers]
    u = network.initial([*sizes, 1], rng)
    z = network.initial([*sizes, equation.noise], rng)
    z[-1] *= 0.1
    units = np.array([later.mean(), unit, unit / (equation.horizon * equation.noise) ** 0.5])
    return _Networks(u, z, _scaling(inputs), units)


def _is_trained(node: Expr) -> bool:
    return bool(node.names & {"y", "z"})


def _train(
    model: Model, settings: DbdpSettings, nets: _Networks, state: State, db: Array, later: Array, k: int
) -> tuple[_Networks, Array]:
    import torch

    def tensor(value: Any) -> Any:
        return torch.as_tensor(np.asarray(value), dtype=torch.float32, device=settings.device)

    equation = model.equation
    dt = float(model.grid.lengths[k])
    level, unit, z_unit = nets.units.tolist()
    first = k == model.grid.steps - 1
    # What the driver reads beside y and z needs no gradient, so NumPy computes it once.
    known = [
        node for node in ordered([equation.driver.expr], _is_trained) if node.names and not _is_trained(node)
    ]
    named = {node: var(f"#known{i}", node.size) for i, node in enumerate(known)}
    driver = Program([substitute(equation.driver.expr, named)], torch_operations(), tensor)
    columns = {
        name.value: spread(value, *((name.size, len(later)) if name.size else (len(later),)))
        for name, value in zip(named.values(), Program(known)(state), strict=True)
    }
    columns["#x"] = (_inputs(equation, state) - nets.scaling[0]) * nets.scaling[1]
    columns["#db"] = db * (z_unit / unit)
    columns["#target"] = (later - level) / unit
    pieces = zip(*(tensor(column).split(settings.M, dim=-1) for column in columns.values()), strict=True)
    batches = [dict(zip(columns, piece, strict=True)) for piece in pieces]
    u_net, z_net = (Trainable(layers, torch.tanh, settings.device) for layers in (nets.u, nets.z))

    def loss(i: int) -> Any:
        batch = batches[i % len(batches)]
        u = u_net(batch["#x"])[0]
        z = z_net(batch["#x"])
        (f,) = driver(batch | {"y": level + unit * u, "z": z_unit * (z if equation.noise > 1 else z[0])})
        return (batch["#target"] - u + f * (dt / unit) - (z * batch["#db"]).sum(0)).square().mean()

    iterations, rate = (
        (settings.iterations * _FIRST, settings.rate) if first else (settings.iterations, settings.rate / 4)
    )
    losses = network.minimise([u_net, z_net], loss, iterations, rate) * unit**2
    if not np.isfinite(losses).all():
        raise DivergedError(f"the loss overflowed at t = {state.t:.4g}")
    return replace(nets, u=u_net.layers(), z=z_net.layers()), losses


def _polish(
    model: Model, nets: _Networks, state: State, db: Array, later: Array, dt: float
) -> tuple[_Networks, Estimate]:
    """One Gauss-Newton step of the same loss in the output layers, over the whole pool."""
    hidden = nets.hidden(_inputs(model.equation, state))
    _, unit, z_unit = nets.units
    now = nets.read(hidden)
    f, f_y, f_z = model.driver.with_slopes(state, now.y, now.z, 2)
    of_u, of_z = (np.vstack([layer, np.ones(len(later))]) for layer in hidden)
    columns = [of_u * (1 - f_y * dt)]
    if nets.z[-1].size <= _MAX_POLISHED:
        columns += [of_z * row for row in (db - f_z * dt) * (z_unit / unit)]
    design = np.vstack(columns)
    gram = design @ design.T
    gram[np.diag_indices_from(gram)] *= np.where(np.arange(len(gram)) == len(of_u) - 1, 1, 1 + 1e-4)
    change = regress.solve(
        regress.factor(gram), design @ spread(later - now.y + f * dt - now.hedge(db), len(later)) / unit
    )
    u_change = change[: len(of_u)]
    z_change = change[len(of_u) :].reshape(-1, len(of_z))
    z_last = nets.z[-1] + z_change if len(z_change) else nets.z[-1]
    nets = replace(nets, u=[*nets.u[:-1], nets.u[-1] + u_change], z=[*nets.z[:-1], z_last])
    return nets, nets.read(hidden)


class Dbdp(Method[DbdpSettings]):
    settings = DbdpSettings
    trains = True
    remedy = "Lower solver.rate, raise solver.N, or use solver=sig."

    def plan(self, equation: Equation, settings: DbdpSettings) -> DbdpSettings:
        settings = replace(settings, N=equation.grid_steps(settings.N))
        require_memory(
            settings, self.memory(equation, settings), "Lower solver.M, solver.batches or solver.N."
        )
        network.require_torch("dbdp", settings.device)
        return settings

    def memory(self, equation: Equation, settings: DbdpSettings) -> float:
        taped = (equation.width + equation.noise / 2) * (held_steps(settings.N) + 8)
        weights = settings.width * (settings.layers * settings.width + equation.width + equation.noise)
        per_path = taped + 8 * settings.width + _MAX_POLISHED
        return (
            8.0
            * (settings.M * settings.batches * per_path + settings.N * (4 * weights + settings.iterations))
            + 4e8
        )

    def solve(self, equation: Equation, settings: DbdpSettings, seed: int, context: Context) -> Result:
        grid = grid_for(equation, settings.N)
        model = assemble(SimulatedDynamics(equation, grid))
        fitted = {}
        origin = model.dynamics.origin(settings.M * settings.batches)
        tape = Tape(TrainingPaths(model.dynamics, origin), generator(seed, FITTING))
        end = tape.end
        now = model.terminal(tape.end)
        final = model.reported(grid.steps, end, now.y)
        watch = Watch(model.driver, final, equation.noise)
        context.begin(grid)
        context.observe(grid.steps, 0, end, final, None)
        nets = _start(equation, settings, end, final + end.paid.total, seed)
        watch.allow(nets.units[:2])  # a network only comes near a terminal value of 0
        curves: list[Array] = []
        for k, state, transition in tape.backwards():
            step = one_step(model, None, transition, now)
            db = transition.noise[: equation.noise]
            nets, losses = _train(
                model, settings, nets.rescaled(_inputs(equation, state)), state, db, step.value, k
            )
            fitted[k], now = _polish(model, nets, state, db, step.value, grid.lengths[k])
            curves.append(losses)
            watch.check(state, step, now.y)
            context.observe(k, 0, state, model.reported(k, state, now.y), now.z)

        steps = np.repeat(np.arange(grid.steps)[::-1], [len(curve) for curve in curves])
        return Result.of(
            DbdpValueFunction(model, fitted),
            training=Training(seen([tape])),
            curves={"step": steps, "loss": np.concatenate(curves)},
        )

    def restore(
        self, equation: Equation, settings: DbdpSettings, grid: TimeGrid, arrays: Mapping[str, Array]
    ) -> ValueFunction:
        steps = {}
        for k, step in enumerate(unpack(arrays)):
            u, z = (network.gathered(name, step, settings.layers) for name in "uz")
            steps[k] = _Networks(u, z, step["scaling"], step["units"])
        return DbdpValueFunction(assemble(SimulatedDynamics(equation, grid)), steps)

    def fitted_paths(self, settings: DbdpSettings) -> float:
        return settings.M * settings.batches

    def runs_in_parallel(self, settings: DbdpSettings) -> bool:
        return settings.device == "cpu"


METHOD = Dbdp()
