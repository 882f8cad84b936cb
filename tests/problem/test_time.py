import copy
import pickle

import numpy as np
import pytest
from conftest import STOCK

from sigbsde_cli import InputError, load_problem, solve
from sigbsde_cli.paths.grid import grid_for

DATED = "today: 2027-01-04\nT: 2027-12-17\n" + STOCK.partition("\n")[2] + "risk: expectation()\n"
PAYING = DATED + "terminal: 0\nevents:\n  - pay: 1\n    at: "


def days(loaded):
    return [round(365 * t, 6) for t in loaded.equation.events[0].times]


@pytest.mark.parametrize(
    "text",
    [
        "2027-03-15",
        "15/03/2027",
        "3/15/2027",
        "15.03.2027",
        "15 Mar 2027",
        "March 15, 2027",
        "15-Mar-27",
        "20270315",
        "2027/3/15",
        "[March 15, 2027, 2027-03-15]",
        "2027-03-15 00:00:00",
        "70 / 365",
        "2027-03-14 + 1 / 365",
    ],
)
def test_dates_as_people_type_them(problem, text):
    assert days(problem(PAYING + text)) == [70]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{from: 2027-01-31, to: 2027-04-30, every: 1 month}", [27, 55, 86, 116]),
        ("{from: 2027-01-07, to: 2027-01-12, every: 1 weekday}", [3, 4, 7, 8]),
        ("{from: 2027-01-05, to: 2027-02-03, every: 2 weeks}", [1, 15, 29]),
        ("{from: 0.2, to: 0.6, count: 3}", [73, 146, 219]),
        ("[0.6, 0.2, 0.6]", [73, 219]),
        ("[2026-12-01, 02/03/2027, 13/01/2027]", [9, 57]),
    ],
)
def test_schedules(problem, text, expected):
    loaded = problem(PAYING + text)
    assert days(loaded) == expected
    assert bool(loaded.notes) == ("2026" in text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAYING + "2027-02-30", "events.0.at.*date that exists"),
        (PAYING + "03/04/2027", "events.0.at.*ambiguous"),
        (PAYING + "2028-01-01", "events.0.at.*after T"),
        (PAYING + "{from: 0, to: 0.5, count: 1e9}", "events.0.at.*limit of 25,000"),
        (PAYING + "{from: 0, to: 0.5, every: 1 fortnight}", "every"),
        (PAYING.replace("pay: 1", "set: {q: 1}") + "0.5", "events.0.set: unknown state 'q'"),
        (DATED.replace("today: 2027-01-04\n", "") + "terminal: s", "T: .*needs `today`"),
        (STOCK + "terminal: at(s, 2027-11-10)\ndriver: 0", "terminal: .*needs `today`"),
        (DATED + "terminal: at(s, 2026-12-01)", "terminal: .*known value"),
        (DATED + "terminal: at(s, 2)", "terminal: .*after T"),
        (DATED + "terminal: s\ndates: [0.5, 3]", "dates: .*after T"),
        (STOCK + "terminal: s\ndriver: floor(1e6 * t)", "driver.*limit"),
    ],
    ids=lambda value: value[-25:],
)
def test_bad_times_name_the_key(problem, text, message):
    with pytest.raises(InputError, match=message):
        problem(text)


@pytest.mark.parametrize(
    ("driver", "times"),
    [
        ("t * 365 == 44", [44 / 365]),
        ("abs(t - 0.3) < 1e-6", [0.3 - 1e-6, 0.3, 0.3 + 1e-6]),
        ("floor(3 * t)", [1 / 3, 2 / 3]),
        ("max(t^2 - 0.5, 0)", [0.5**0.5]),
        ("exp(-t) + sqrt(T - t) + t^0.14 + max(T - t, 0)", []),
    ],
)
def test_the_grid_holds_every_switch_and_is_otherwise_even(problem, driver, times):
    equation = problem(f"{STOCK}terminal: s\ndriver: {driver}").equation
    np.testing.assert_allclose(equation.timing.marks, times, atol=1e-12)
    grid = grid_for(equation, 10)
    assert grid.steps >= 10
    assert (
        set(equation.timing.marks) <= set(grid.times)
        if times
        else (grid.times == np.linspace(0, 1, 11)).all()
    )


def test_a_sum_over_fixings_is_one_running_number(problem):
    text = STOCK + "params:\n  days: {from: 0.004, to: 1, count: 20000}\ndriver: 0\nterminal: "
    assert problem(text + "max(exp(mean(log(at(s, days)))) - 100, 0)").equation.width == 2


def test_new_names_take_none_from_a_user(problem):
    loaded = problem(
        STOCK
        + "params: {at: 0.5, lag: 1, today: 2, rate: 3}\nterminal: at(s, at) + lag + today + rate\ndriver: 0"
    )
    assert solve(loaded, M=512, N=4).y0 == pytest.approx(100 * np.exp(0.025) + 6, rel=1e-3)


@pytest.mark.parametrize("again", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_solves_and_evaluates_alike(again):
    original = solve(loaded := load_problem("cir"), M=512, N=6)
    assert solve(again(loaded), M=512, N=6).y0 == original.y0
    path = {"t": [0, 0.4], "x": [1, 1.3]}
    assert again(original).evaluate(path).y.tolist() == original.evaluate(path).y.tolist()
    assert again(loaded.equation.driver.expr) is loaded.equation.driver.expr
