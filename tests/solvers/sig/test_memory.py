"""Scenarios, and states with a kernel."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import assert_within_bar

from benchmarks import oracles, samples
from benchmarks.catalogue import CASES
from sigbsde_cli import InputError, solve
from sigbsde_cli.paths.grid import grid_for
from sigbsde_cli.paths.simulated import SimulatedDynamics
from sigbsde_cli.solvers.sig.regression import splines
from sigbsde_cli.solvers.sig.regression.joint import _roles, is_mean
from sigbsde_cli.solvers.sig.scheme.held_out import error_along_paths

T = np.linspace(0, 1, 6)
X = oracles.gaussian_paths(oracles.fractional_covariance(0.3, T[1:]), 400, 0)
PLAIN = "terminal: max(x, 0) + at(x, 0.4)\nrisk: entropic(0.5)\nscenarios: "
ROUGH = "T: 1\nstate:\n  w: {start: 1, drift: 0, diffusion: 1, kernel: '%s'}\ndriver: 0\nterminal: w^2\n"


def long_table():
    return pd.DataFrame(
        {"scenario": np.repeat(np.arange(len(X)), len(T)), "t": np.tile(T, len(X)), "x": X.ravel()}
    )


def test_words_with_fading_memory_find_what_the_past_foretells(tmp_path):
    path = samples.fractional(tmp_path, "collar_fractional", 0.2, 8000, 12)
    t = np.linspace(0, 1, 13)
    covariance = oracles.fractional_covariance(0.2, t[1:])
    x = oracles.gaussian_paths(covariance, 12, 1)
    exact = oracles.gaussian_risk(covariance, x, lambda x: x.clip(0, 1), 2)
    remembering, forgetting = (
        oracles.erl2(np.array([solution.evaluate({"t": t, "x": row}).y for row in x]), exact)
        for solution in (solve(path), solve(path, words=False))
    )
    assert remembering < 0.04 < forgetting / 2


@pytest.mark.parametrize("name", ["short_call", "bermudan_put"])
def test_scenarios_of_a_markov_model_give_its_answer(tmp_path, name):
    assert_within_bar(solve(samples.markov(tmp_path, name, 2000, 0)), CASES[name].y0, 0.1)


@pytest.mark.parametrize(
    ("measure", "expected"), [("drift_ambiguity(0.5)", 1), ("discounted(0.1)", 0), ("entropic(0.25)", 0.5)]
)
@pytest.mark.parametrize("variables", [1, 4])
def test_z_is_in_innovations_of_unit_variance(problem, tmp_path, rng, measure, expected, variables):
    x = np.pad(
        np.cumsum(rng.normal(0, (0.8 / variables) ** 0.5, (6000, 5, variables)), axis=1),
        ((0, 0), (1, 0), (0, 0)),
    )
    np.savez(tmp_path / "s.npz", t=T, x=x, clock=np.tile(T, (6000, 1)))
    solution = solve(problem(f"scenarios: s.npz\nposition: x\nrisk: {measure}"))
    assert abs(solution.y0 - expected) < 2 * solution.y0_error < 0.4
    assert np.linalg.norm(solution.z0) == pytest.approx(2, rel=0.12)
    assert sum(solution.allocation["share"]) == pytest.approx(solution.y0)


def test_nothing_looks_ahead(problem, tmp_path):
    np.savez(tmp_path / "s.npz", t=T, x=X)
    solution = solve(problem(PLAIN + "s.npz"))
    one, other = (solution.evaluate({"t": T, "x": np.append(X[0, :4], X[row, 4:])}) for row in (0, 1))
    assert (one.y[:4].tolist(), one.z[:4].tolist()) == (other.y[:4].tolist(), other.z[:4].tolist())
    assert one.y[4] != other.y[4]


def test_stopping_pure_noise_gains_nothing_on_held_out_paths(problem, tmp_path, rng):
    np.savez(
        tmp_path / "s.npz",
        t=np.arange(41),
        x=np.pad(np.cumsum(rng.normal(size=(300, 40)), axis=1), ((0, 0), (1, 0))),
    )
    solution = solve(problem("scenarios: s.npz\ndates: 40\nterminal: x\nobstacle: x\ndriver: 0"))
    assert abs(solution.y0) < 2 * solution.y0_sampling_error < 1.5  # looking ahead would give 4.5


def test_every_format_gives_the_same_answer(problem, tmp_path):
    np.savez(tmp_path / "s.npz", t=T, x=X)
    table = long_table().sample(frac=1, random_state=0)
    table.to_parquet(tmp_path / "s.parquet")
    table.assign(remarks="base case", blank="").to_csv(tmp_path / "s.csv", index=False)
    dated = table.assign(t=pd.Timestamp("2027-01-04") + pd.to_timedelta((365 * table.t).round(), "D")).rename(
        columns={"t": "Date"}
    )
    dated.to_csv(
        tmp_path / "d.csv", index=False, sep=";", decimal=",", encoding="utf-16", date_format="%d.%m.%Y"
    )
    dated.to_parquet(tmp_path / "d.parquet")
    expected = np.log(np.exp(0.5 * (X[:, -1].clip(0) + X[:, 2])).mean()) / 0.5
    for name in ("s.npz", "s.parquet", "s.csv", "d.csv", "d.parquet"):
        assert solve(problem(PLAIN + name)).y0 == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(index=20), "scenario 3 has no row at t = 0.4"),
        (lambda table: pd.concat([table, table[20:21]]), "scenario 3 has two rows at t = 0.4"),
        (
            lambda table: table.assign(x=table.x.where(table.index != 20)),
            "scenario 3 has a gap.*'x' at t = 0.4",
        ),
        (lambda table: table.assign(v_0=0, v_1=0, v_2=np.nan), "scenario 0 has a gap.*'v' at t = 0"),
        (lambda table: table[:60], "10 paths are too few"),
        (lambda table: table.assign(t=table.t * 0.9), r"at\(\): the scenarios have no time 0.4"),
    ],
)
def test_bad_tables_name_the_scenario_and_the_time(problem, tmp_path, spoil, message):
    spoil(long_table()).to_csv(tmp_path / "s.csv", index=False)
    with pytest.raises(InputError, match=message):
        problem(PLAIN + "s.csv")


def test_bad_arrays_and_constructs_are_refused(problem, tmp_path, monkeypatch):
    for arrays, message in (
        ({"x": X.T}, "'x' has the shape"),
        ({"x": X.astype(object)}, "pickles are never read"),
    ):
        np.savez(tmp_path / "s.npz", t=T, **arrays)
        with pytest.raises(InputError, match=message):
            problem(PLAIN + "s.npz")
    np.savez(tmp_path / "s.npz", t=T, x=X)
    for more, message in (
        ("events: [{rate: 1, pay: 1}]", "`rate` needs the dynamics"),
        ("correlation: 0.5", "Remove `correlation`"),
    ):
        with pytest.raises(InputError, match=message):
            problem(f"{PLAIN}s.npz\n{more}")
    for solver in ("sig_paper", "dbdp"):
        with pytest.raises(InputError, match="cannot take a problem with scenarios"):
            solve(problem(PLAIN + "s.npz"), solver)
    monkeypatch.setattr("sigbsde_cli.sheets.scenarios.layout.MAX_UNPACKED", 2**20)
    np.savez_compressed(tmp_path / "s.npz", t=T, x=np.zeros((40_000, 6)))
    with pytest.raises(InputError, match=r"unpacks to.*limit"):
        problem(PLAIN + "s.npz")


def test_a_changed_file_is_noticed_by_resume(cli):
    np.savez("s.npz", t=T, x=X)
    Path("p.yaml").write_text(PLAIN + "s.npz")
    cli("run problem=p.yaml hydra.run.dir=r")
    np.savez("s.npz", t=T, x=2 * X)
    Path("seen.csv").write_text("t,x\n0,0\n0.3,0.1\n")
    assert cli("evaluate r seen.csv").code == 0
    Path("r/records.json").unlink()
    result = cli("resume r")
    assert (result.code, "has changed" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("kernel", "variance"),
    [("lag^-0.43", 1 / 0.14), ("lag^0.3", 1 / 1.6), ("exp(-3 * lag)", -np.expm1(-6) / 6)],
)
def test_a_kernel_gives_the_variance_of_its_square(problem, kernel, variance):
    equation = problem(ROUGH % kernel).equation
    w = SimulatedDynamics(equation, grid_for(equation, 20)).sample(100_000, 0)[-1]["w"]
    assert (w.mean(), w.var()) == pytest.approx((1, variance), rel=0.025)


def test_a_kernel_with_fixings_and_along_a_path(problem):
    solution = solve(problem((ROUGH % "exp(-lag)").replace("w^2", "w^2 + at(w, 0.5)")), M=2048, N=10, fresh=2)
    assert_within_bar(solution, 2 - np.expm1(-2) / 2, 0.02)
    mean = 1 + 0.5 * np.exp(-0.5)
    assert solution.evaluate({"t": [0, 0.5], "w": [1, 1.5]}).y[1] == pytest.approx(
        1.5 + mean**2 - np.expm1(-1) / 2, rel=0.01
    )


def test_rough_volatility():
    assert_within_bar(solve("rough_call", M=4096, N=48, fresh=3), 0.079, 0.08)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROUGH % "lag^-0.5", "kernel: it is not square-integrable"),
        (ROUGH % "cos(40 * lag)", "kernel: .*oscillate"),
        (ROUGH % "lag^-0.3" + "obstacle: w", "too rough.*`dates`"),
        (ROUGH % "1" + "events: [{at: 0.5, set: {w: 0}}]", "cannot be set"),
    ],
)
def test_bad_kernels(problem, text, message):
    with pytest.raises(InputError, match=message):
        problem(text)


def test_a_variable_that_ends_at_a_known_value(problem, tmp_path):
    np.savez(tmp_path / "s.npz", t=T, x=X, bond=np.exp(-(0.02 + 0.005 * X) * (1 - T)))
    solution = solve(problem("scenarios: s.npz\nterminal: max(x, 0)\ndriver: 0"))
    assert solution.y0 == pytest.approx(X[:, -1].clip(0).mean(), abs=3e-3)


def test_a_shift_that_all_fits_share_counts_as_an_error_along_paths(tmp_path):
    result = solve(samples.markov(tmp_path, "short_call", 2000, 0), words=False)._result

    def shifted(fit):
        """The splines add up to 1."""
        steps = {}
        for k, step in fit.steps.items():
            one = is_mean(step.frame) & _roles(step.frame.layout, splines.count(step.frame.knots))[1]
            steps[k] = step._replace(coefficients=step.coefficients + 0.3 * result.y0 * one)
        return fit.with_steps(steps)

    batches = result.batches(0, 0, 0)
    moved = [batch._replace(value_function=shifted(batch.value_function)) for batch in batches]
    own = error_along_paths(result.value_function, batches, 2000)
    off = error_along_paths(shifted(result.value_function), moved, 2000)
    assert own.error * own.size < 0.1 * result.y0
    assert off.error * off.size == pytest.approx(0.3 * result.y0, rel=0.2)
