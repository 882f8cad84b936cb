"""A default run measures itself, and says what its result is worth."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import BROWNIAN, summary
from scipy import stats

from sigbsde_cli import solve
from sigbsde_cli.trust import refinement, time_step
from sigbsde_cli.trust.bound import half_width, solve_with_error_bar
from sigbsde_cli.validation import correction

WAVY = BROWNIAN + "terminal: 1 + 40 * cos(12 * x) + x^2\ndriver: -3 * y\n"


def test_a_default_run_adds_what_is_lacking_within_its_budget(cli):
    Path("p.yaml").write_text(WAVY)
    small = "run problem=p.yaml M=1024 N=40 solver.fresh=2 solver.refine=true"
    assert cli(small, "budget=1 hydra.run.dir=first").code == 0
    assert "Y0 =" in cli(small, "budget=1e7 hydra.run.dir=more").err
    first, more = summary("first"), summary("more")
    assert more["settings"]["M"] > first["settings"]["M"]
    assert more["y0_error"] < first["y0_error"]
    assert abs(more["y0"] - 2 * np.exp(-3)) < 2 * more["y0_error"] < 0.05


def test_sizes_that_are_given_are_obeyed_and_the_result_is_called_rough(cli):
    Path("p.yaml").write_text(WAVY)
    result = cli("run problem=p.yaml M=512 N=5 hydra.run.dir=r")
    found = summary("r")
    assert (found["settings"]["M"], found["trust"]) == (512, "rough")
    assert ("(rough)" in result.out, "Raise solver." in result.err) == (True, True)
    assert '<span class="trust rough">' in Path("r/index.html").read_text()


@pytest.mark.parametrize(
    ("payoff", "word"), [("x^2", "sound"), ("exp(x^2 / 2)", "unreliable"), ("x > 30", "unreliable")]
)
def test_trust(problem, payoff, word):
    solution = solve(problem(f"{BROWNIAN}terminal: {payoff}\ndriver: 0"), M=2048, N=8)
    assert solution.trust == word
    assert any("Y0" in warning for warning in solution.warnings) == (word != "sound")


@pytest.mark.parametrize("order", [0.5, 0.75, 1, 1.5, 2])
def test_three_grids_bound_an_error_of_any_order(order):
    runs = [time_step._Run(1 + 0.01 * h**order, 1e-6, h**time_step._ORDERS) for h in (1, 4, 2)]
    assert 0.00999 < time_step._richardson(runs, 0).bound < 0.02


def test_the_interval_of_a_few_runs_is_students():
    values = [1.0, 1.3, 0.8, 1.1]
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert half_width(values, [None] * 4) == pytest.approx((high - low) / 2)


def test_the_expected_bias_weighs_the_orders_that_noise_leaves_open():
    def found(half):
        runs = zip((0, 0.005, half), (5e-4, 1e-3, 1e-3), (1, 4, 2), strict=True)
        return time_step._richardson([time_step._Run(y, s, h**time_step._ORDERS) for y, s, h in runs], 0)

    of_second_order, of_first = found(0.0005), found(0.0025)
    assert 0 < of_second_order.expected < of_first.expected < 0.005 / 3 < of_second_order.bound


def test_a_bar_beyond_all_that_is_paid_is_a_blow_up(cli, monkeypatch):
    monkeypatch.setattr(correction, "shift_of_y0", lambda values, driver: (0.0, 3e104))
    result = cli("run problem=cir M=256 N=4 hydra.run.dir=r")
    assert (result.code, "ran away on out-of-sample paths" in result.err) == (3, True)


def test_the_scatter_of_fitted_worst_cases_does_not_pass_for_a_low_order():
    """Runs of `two_stocks` at 100, 25 and 50 steps. Its value is 12.857."""

    def run(y0, sampling, policy, longer):
        validation = SimpleNamespace(errors={"sampling": sampling, "policy": policy})
        return time_step._run(SimpleNamespace(y0=y0, validation=validation), longer**time_step._ORDERS)

    runs = [run(12.7624, 0.0097, 0.062, 1), run(12.4678, 0.0153, 0.093, 4), run(12.6401, 0.0154, 0.106, 2)]
    assert time_step._richardson(runs, 0).likely == pytest.approx(12.857 - 12.7624, abs=0.015)


def test_a_refinement_that_runs_out_of_memory_keeps_its_answer(problem, monkeypatch):
    def limited(equation, settings, *others):
        if settings.M > 1024:
            raise MemoryError
        return solve_with_error_bar(equation, settings, *others)

    sizes = {"M": 1024, "N": 40, "fresh": 2}
    first = solve(problem(WAVY), **sizes)
    monkeypatch.setattr(refinement, "solve_with_error_bar", limited)
    kept = solve(problem(WAVY), refine=True, **sizes)
    assert kept.y0 == pytest.approx(first.y0, abs=first.y0_error)
    assert "ran out of memory at M=" in kept.warnings[0]
    assert "the result at M=1024" in kept.warnings[0]


def test_a_level_that_ran_away_does_not_replace_a_rough_one():
    def level(y0, bound, along):
        return SimpleNamespace(size=y0, size_of_y=y0, bound=bound, along=SimpleNamespace(error=along))

    rough = level(5500, 36, 0.15)
    finer = level(5520, 40, 0.16)
    assert refinement._better(level(47600, 4500, 0.147), rough, None) is rough
    assert refinement._better(finer, rough, None) is finer
    tight = level(19.29, 0.016, 0.0096)
    assert refinement._better(level(19.26, 0.14, 0.0092), tight, None) is tight
