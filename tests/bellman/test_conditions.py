"""Each condition and control by itself, on a binomial tree, against a recursion that is written out here.

The state x starts at 0, and moves by ±1/2 in each of four steps.
"""

import itertools
from functools import cache

import numpy as np
import pytest
from conftest import BROWNIAN

from sigbsde_cli.bellman.assembly import assemble
from sigbsde_cli.bellman.conditions.stop_each_trade import Itemised
from sigbsde_cli.bellman.estimate import Estimate
from sigbsde_cli.bellman.step import at_instant, one_step
from sigbsde_cli.paths.grid import even_grid
from sigbsde_cli.paths.simulated import SimulatedDynamics
from sigbsde_cli.paths.state import ALIVE
from sigbsde_cli.problem.hedge import holding_within
from sigbsde_cli.validation.dual import DualBound

STEPS = 4
MOVES = (0.5, -0.5)
PUT = "terminal: max(0.3 - x, 0)\ndriver: 0\n"
EVERY_TIME = "dates: [0.25, 0.5, 0.75, 1]\n"


def risk(values, theta=0):
    return (
        np.log(np.mean(np.exp(theta * np.array(values)), axis=0)) / theta
        if theta
        else np.mean(values, axis=0)
    )


class Tree:
    """The product's own step, with the exact mean or entropic risk over the two moves."""

    def __init__(self, equation, theta=0):
        self.dynamics = SimulatedDynamics(equation, even_grid(equation, STEPS))
        self.model = assemble(self.dynamics)
        self.theta = theta

    def step(self, k, state, move, at=None):
        noise = np.full((self.dynamics.draws, state["x"].shape[-1]), move)
        return one_step(self.model, at or self.at, self.dynamics.outcomes(k, state, noise))

    def at(self, k, state):
        up, down = (self.step(k, state, move).value for move in MOVES)
        return Estimate(risk([up, down], self.theta), (up - down)[None])

    def today(self):
        return at_instant(self.model, self.at, 0, self.dynamics.origin(1))


@pytest.fixture
def y0(problem):
    return lambda text, theta=0: Tree(problem(BROWNIAN + text).equation, theta).today().value[0]


def exact(condition, terminal=lambda x: max(0.3 - x, 0), theta=0):
    """`condition(k, x, continuation)` is Y just before time k."""

    def continuation(k, x):
        return terminal(x) if k == STEPS else risk([value(k + 1, x + move) for move in MOVES], theta)

    def value(k, x):
        return condition(k, x, lambda moved: continuation(k, moved))

    return value(0, 0.0)


def test_pay(y0):
    found = y0(PUT + "events: {at: [0.25, 1], pay: x^2 + 1}")
    assert found == pytest.approx(exact(lambda k, x, then: then(x) + (x**2 + 1 if k in (1, 4) else 0)))


def test_todays_payment_is_forgone_but_not_todays_move(y0):
    found = y0(PUT + "events: {at: 0, pay: 7, set: {x: x - 1}}")
    assert found == pytest.approx(exact(lambda k, x, then: then(x if k else x - 1)))


def test_set(y0):
    found = y0(PUT + "events: {at: 0.5, set: {x: abs(x) - 1}}")
    assert found == pytest.approx(exact(lambda k, x, then: then(abs(x) - 1 if k == 2 else x)))


def test_the_events_of_one_time_happen_in_their_order(y0):
    found = y0(PUT + "events: [{at: 0.5, pay: x^2, set: {x: x + 1}}, {at: 0.5, pay: x^2}]")
    assert found == pytest.approx(
        exact(lambda k, x, then: x**2 + (x + 1) ** 2 + then(x + 1) if k == 2 else then(x))
    )


def test_a_time_may_have_hundreds_of_events(y0):
    assert y0(PUT + "events:\n" + "- {at: 0.25, pay: 1}\n" * 400) == pytest.approx(400 + y0(PUT))


DRAW = "events: {at: 0.5, draw: {j: 'choice([-1, 1], [0.5, 0.5])'}, set: {x: x + j}}\n"


def test_a_draw_is_charged_by_the_measure(y0):
    found = y0("terminal: max(0.3 - x, 0)\nrisk: entropic(2)\n" + DRAW, theta=2)
    true = exact(lambda k, x, then: risk([then(x - 1), then(x + 1)], 2) if k == 2 else then(x), theta=2)
    assert found == pytest.approx(true)


def test_whoever_stops_before_a_draw_does_not_see_it(problem):
    tree = Tree(problem(BROWNIAN + PUT + DRAW + "obstacle: 0.75\ndates: [0.5]").equation)
    true = exact(lambda k, x, then: max(0.75, (then(x - 1) + then(x + 1)) / 2) if k == 2 else then(x))
    assert tree.today().value[0] == pytest.approx(true)
    # Nor on paths that each take just one value of it, as those to a horizon do.
    state = tree.step(0, tree.dynamics.start(50), 0.5).outcome.state
    noise = np.full((tree.dynamics.draws, 50), -0.5)
    outcome = one_step(tree.model, tree.at, tree.dynamics.transition(1, state, noise)).outcome
    assert set(outcome.state["x"]) == {-1, 1}
    assert outcome.stops.all()


@pytest.mark.parametrize(
    ("keys", "low", "high"),
    [
        ("obstacle: 0.5 - x", 0.5, np.inf),
        ("ceiling: 0.4 - x", -np.inf, 0.4),
        ("obstacle: 0.45 - x\nceiling: 0.6 - x", 0.45, 0.6),
    ],
)
def test_stop(y0, keys, low, high):
    found = y0(PUT + "dates: [0.25, 0.75]\n" + keys)
    assert found == pytest.approx(
        exact(lambda k, x, then: np.clip(then(x), low - x, high - x) if k in (1, 3) else then(x))
    )


def test_an_issuer_calls_before_a_coupon_that_the_holder_would_wait_for(problem):
    text = "terminal: 1\ndriver: 0\nobstacle: 1\nceiling: 1.1\nevents: {at: 0.5, pay: 0.5}"
    tree = Tree(problem(BROWNIAN + text).equation)
    before = tree.dynamics.start(1) | {"t": 0.5}
    assert at_instant(tree.model, tree.at, 2, before).value == pytest.approx(1.1)


def test_stop_at_any_time_reflects_the_continuation_value(y0):
    def condition(k, x, then):
        gain = max(0.5 - x - then(x), 0)
        return then(x) + (1.97 if 0 < k < STEPS else 1) * gain

    found = y0("terminal: max(0.3 - x, 0)\ndriver: 0\nobstacle: 0.5 - x")
    assert found == pytest.approx(exact(condition))


def test_stop_at_a_kink_has_the_bridges_chance(problem):
    tree = Tree(problem(BROWNIAN + "terminal: 0\ndriver: 0\nobstacle: min(x, 0.8)").equation)
    step = tree.step(
        0, tree.dynamics.start(1), 0.5, lambda k, state: Estimate(0 * state["x"], np.zeros((1, 1)))
    )
    chance = np.exp(-2 * 0.8 * 0.3 / 0.25)
    assert step.outcome.touch.chance == pytest.approx(chance)
    assert step.value == pytest.approx(chance * 0.8 + (1 - chance) * 1.97 * 0.5)


def test_stop_each_trade(problem):
    text = (
        "params: {k: [0.2, 0.9]}\nposition: -max(0.3 - x, 0) * k\nobstacle: k - x\ndriver: 0\ndates: [0.75]"
    )
    tree = Tree(problem(BROWNIAN + text).equation)
    x = np.array([-1.5, -0.5, 0.5, 1.5])

    def at(k, state):
        each = np.mean([tree.model.terminal(state | {"x": state["x"] + move}).each for move in MOVES], axis=0)
        return Itemised(each, state.get(ALIVE), 1)

    outcome = at_instant(tree.model, at, 3, tree.dynamics.start(4) | {"x": x, "t": 0.75})
    strikes = np.array([[0.2], [0.9]])
    held = strikes * np.mean([np.maximum(0.3 - x - move, 0) for move in MOVES], axis=0)
    np.testing.assert_allclose(outcome.value, np.maximum(held, strikes - x).sum(axis=0))
    np.testing.assert_array_equal(outcome.state[ALIVE], held >= strikes - x)
    np.testing.assert_allclose(outcome.cash.total + outcome.estimate.y, outcome.value)


@pytest.mark.parametrize(("word", "best"), [("maximise", max), ("minimise", min)])
def test_switch(y0, word, best):
    options = "[{}, {if: x > -0.7, pay: -0.1, set: {x: -x}}, {pay: 0.2 + x^2, end: true}]"

    def condition(k, x, then):
        if k not in (1, 2):
            return then(x)
        return best(then(x), 0.2 + x**2, then(-x) - 0.1 if x > -0.7 else then(x))

    assert y0(PUT + f"events: {{at: [0.25, 0.5], {word}: {options}}}") == pytest.approx(exact(condition))


def test_a_later_chooser_answers_an_earlier_one(y0):
    first = "{at: 0.5, maximise: {over: {a: [-1, 0, 1]}, set: {x: x + a}, pay: -0.3 * abs(a)}}"
    second = "{at: 0.5, minimise: {over: {b: [0, 1]}, set: {x: x + b}, pay: 0.4 * b}}"

    def condition(k, x, then):
        if k != 2:
            return then(x)
        return max(min(then(x + a + b) + 0.4 * b for b in (0, 1)) - 0.3 * abs(a) for a in (-1, 0, 1))

    assert y0(PUT + f"events: [{first}, {second}]") == pytest.approx(exact(condition))


def test_a_switch_at_every_level_of_an_inventory(problem):
    take = "{if: left > 0, pay: x + 0.1 * left, set: {left: left - 1}}"
    events = f"events: {{at: [0.25, 0.5, 0.75], maximise: [{{}}, {take}]}}"
    text = "  left: {start: 2}\nterminal: 0\ndriver: 0\n" + events
    tree = Tree(problem(BROWNIAN + text).equation)

    @cache
    def true(k, x, left):
        def then(left):
            return np.mean([true(k + 1, x + move, left) for move in MOVES])

        return (
            0 if k == STEPS else max(then(left), x + 0.1 * left + then(left - 1) if k and left else -np.inf)
        )

    assert tree.today().value[0] == pytest.approx(true(0, 0, 2))
    wide = tree.dynamics.at_every_level(0, tree.dynamics.start(2) | {"x": np.array([0.5, -0.5]), "t": 0.25})
    found = at_instant(tree.model, tree.at, 1, wide).value
    np.testing.assert_allclose(found, [true(1, x, left) for x in (0.5, -0.5) for left in range(3)])


def test_rebalance_and_the_gains_of_a_dated_holding(problem):
    text = "terminal: max(x, 0)\nrisk: entropic(1)\nhedge: {with: x, at: [0], cost: 0.02}"
    equation = problem(BROWNIAN.replace("start: 0", "start: 5") + text.replace("x, 0", "x - 5, 0")).equation
    today = Tree(holding_within(equation, [np.linspace(-1, 2, 61)]), theta=1).today()
    ends = np.array([sum(moves) for moves in itertools.product(MOVES, repeat=STEPS)])[:, None]
    held = np.linspace(0, 1, 10_001)
    values = 0.02 * 5 * held + risk(np.maximum(ends, 0) - held * ends, 1)
    assert today.value[0] == pytest.approx(values.min(), abs=1e-5)
    assert today.state["#hold:x"][0] == pytest.approx(held[values.argmin()], abs=1e-3)


def test_a_continuous_holding_replicates(problem):
    tree = Tree(problem(BROWNIAN + "terminal: max(x, 0)\nrisk: entropic(1)\nhedge: {with: x}").equation)
    today = tree.today()
    for move in MOVES:
        later = tree.step(0, today.state, move).outcome
        assert later.value - tree.model.gains_in_driver(today, later) == pytest.approx(today.value)


def test_an_uncertain_parameter_adds_half_a_step_of_regret_where_nobody_stops(problem):
    text = "T: 1\nuncertain: {v: [1, 2]}\nstate:\n  x: {start: 0, drift: 0, diffusion: v}\n"
    tree = Tree(problem(text + PUT + EVERY_TIME + "obstacle: 10 * x").equation)

    def at(k, state):
        found = Estimate(np.ones(2), np.zeros((1, 2)))
        found.regret = np.full(2, 0.8)
        return found

    state = tree.dynamics.start(2) | {"v": np.array([1.0, 2.0])}
    np.testing.assert_allclose(tree.step(0, state, -0.5, at).value, 1 + 0.8 * 0.25 / 2)
    np.testing.assert_allclose(tree.step(0, state, 0.5, at).value, [5, 10])


@pytest.mark.parametrize("flaw", [0, 0.3])
def test_the_dual_bound_holds_the_value_and_is_tight_for_the_exact_value_function(problem, flaw):
    tree = Tree(problem(BROWNIAN + PUT + EVERY_TIME + "obstacle: 0.5 - x - t / 2").equation)

    def at(k, state):
        return Estimate(tree.at(k, state).y + flaw * np.sin(3 * state["x"] + k), np.zeros((1, 2**STEPS)))

    dual = DualBound(1, 2**STEPS)
    here = at_instant(tree.model, at, 0, tree.dynamics.origin(2**STEPS))
    start = here.value
    for k, moves in enumerate(np.array(list(itertools.product(MOVES, repeat=STEPS))).T):
        dual.add(
            np.mean([tree.step(k, here.state, move, at).value for move in MOVES], axis=0) - here.estimate.y
        )
        here = tree.step(k, here.state, moves, at).outcome
        dual.pass_stop(here, np.ones(2**STEPS))
    excess = np.mean(start + dual.best()) - tree.today().value[0]
    assert 1e-3 < excess < flaw if flaw else abs(excess) < 1e-12
