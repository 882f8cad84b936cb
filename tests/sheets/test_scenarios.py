"""One set of paths in the layouts that generators export."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_within_bar, call_value
from scipy.special import ndtri

from sigbsde_cli import InputError, solve

T = np.arange(7) / 12
NUMBER, STEP = np.indices((120, 7)).reshape(2, -1)
S, R = (
    start
    * np.exp(np.pad(np.random.default_rng(start).normal(0, 0.05, (120, 6)).cumsum(axis=1), ((0, 0), (1, 0))))
    for start in (100, 3)
)
PLAIN = "terminal: s + r\ndriver: 0\nscenarios: "


def long(**keys):
    return pd.DataFrame({**keys, "S": S.ravel(), "r": R.ravel()})


def wide(titles):
    labels = {"Variable": np.repeat(["s", "r"], 120), "Scenario": [*range(120), *range(119, -1, -1)]}
    return pd.DataFrame(labels | dict(zip(titles, np.r_[S, R[::-1]].T, strict=True)))


def bare(values, path, **options):
    pd.DataFrame(values).to_csv(path, **{"header": False, "index": False, **options})


def sheets(path):
    with pd.ExcelWriter(path) as book:
        for name, values in {"Notes": [["Invented"]], "r": R, "s": S[:, 1:] / S[:, :-1] - 1}.items():
            pd.DataFrame(values).to_excel(book, sheet_name=name, index=False, header=False)


TWO = "{step: 1 month, variables: {s: {file: s.csv, holds: %s, start: 100}, r: {file: r.csv}}}"
LAYOUTS = {
    "rounded": ("f.csv", lambda: long(scenario=NUMBER, t=T[STEP].round(4)).to_csv("f.csv")),
    "months": ("f.csv", lambda: long(Sample=NUMBER, Month=STEP).to_csv("f.csv", index=False)),
    "steps": (
        "{file: f.csv, step: 1/12, scenario: run, time: k}",
        lambda: long(run=NUMBER, k=STEP).to_csv("f.csv", sep=";", decimal=","),
    ),
    "no today": (
        "{file: f.csv, step: monthly, variables: {s: {start: 100}, r: {start: 3}}}",
        lambda: long(Trial=NUMBER, Timestep=STEP)[STEP > 0].to_csv("f.csv", index=False),
    ),
    "wide": ("f.csv", lambda: wide(T.round(6)).to_csv("f.csv", index=False, sep=";", decimal=",")),
    "wide in months": ("f.csv", lambda: wide([f"Month {k}" for k in range(7)]).to_csv("f.csv", index=False)),
    "factors": (TWO % "factors", lambda: (bare(S / np.c_[S[:, 0], S[:, :-1]], "s.csv"), bare(R, "r.csv"))),
    "numbered": (
        TWO % "log_returns",
        lambda: (bare(np.diff(np.log(S)), "s.csv", index=True), bare(R, "r.csv", index=True, header=True)),
    ),
    "sheets": (
        "{file: f.xlsx, step: 1m, variables: {s: {sheet: s, holds: returns, start: 100}, r: {sheet: r}}}",
        lambda: sheets("f.xlsx"),
    ),
    "index": (
        "f.parquet",
        lambda: (
            long(scenario=NUMBER, t=T[STEP]).set_index(["scenario", "t"], drop=False).to_parquet("f.parquet")
        ),
    ),
    "lists": (
        "f.parquet",
        lambda: pd.DataFrame({"t": [T] * 120, "s": list(S), "r": list(R), "tags": [["a"]] * 120}).to_parquet(
            "f.parquet"
        ),
    ),
    "empty date": ("f.npz", lambda: np.savez("f.npz", t=T, date=[], s=S, r=R)),
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_paths(problem, name):
    spec, write = LAYOUTS[name]
    write()
    file = problem(PLAIN + spec).equation.scenarios
    found = {name.lower(): x for name, x in zip(file.starts, file.values, strict=True)}
    np.testing.assert_allclose(file.times, T, atol=1e-15)
    np.testing.assert_allclose([found["s"].T, found["r"].T], [S, R], rtol=1e-12)


def test_days_and_calendar_months(problem):
    long(scenario=NUMBER, day=73 * STEP).to_csv("f.csv")
    assert problem(PLAIN + "f.csv").equation.horizon == 1.2
    long(scenario=NUMBER, month=STEP).to_csv("f.csv")
    assert problem(PLAIN + "f.csv\ntoday: 2027-01-01").equation.horizon == 181 / 365


def test_a_time_may_be_named_as_it_was_rounded(problem):
    long(scenario=NUMBER, t=T[STEP].round(4)).to_csv("f.csv")
    made = problem(PLAIN + "f.csv\nevents: [{at: 0.0833, pay: 1}, {at: 2/12, pay: 1}]")
    assert solve(made).y0 == pytest.approx(2 + (S + R)[:, -1].mean(), abs=0.3)


@pytest.mark.parametrize(
    ("spec", "write", "message"),
    [
        (
            TWO % "factors",
            lambda: (bare(S[:, 1:], "s.csv"), bare(R[:-1], "r.csv")),
            "120 in s.csv, and 119 in r",
        ),
        (
            TWO % "factors",
            lambda: (bare(S[:, 1:], "s.csv"), bare(R[:, :-1], "r.csv")),
            "r.csv: it has 5 steps",
        ),
        ("s.csv", lambda: bare(S, "s.csv"), "s.csv: it has no times"),
        ("{file: s.csv, step: 1 day}", lambda: bare(S[:, 1:], "s.csv"), "Give its value today"),
        ("f.csv", lambda: long(Trial=NUMBER, Timestep=STEP).to_csv("f.csv"), "'Timestep' counts steps"),
        (
            "{file: f.csv, weights: w}",
            lambda: long(scenario=NUMBER, t=T[STEP], w=np.where(NUMBER == 7, -1, 1)).to_csv("f.csv"),
            "f.csv: scenario 7 has the negative weight -1",
        ),
        ("{file: ../f.csv}", lambda: None, "outside the problem's folder"),
    ],
    ids=range(7),
)
def test_bad_files_name_their_cause(problem, spec, write, message):
    write()
    with pytest.raises(InputError, match=message):
        problem(PLAIN + spec)


def test_weights_reach_every_figure(problem, rng):
    """The paths drift down, and their weights undo that."""
    w = np.pad(rng.normal(-0.7 / 6, 6**-0.5, (6000, 6)).cumsum(axis=1), ((0, 0), (1, 0)))
    t = np.arange(7) / 6
    np.savez("f.npz", t=t, s=100 * np.exp(0.2 * w - 0.02 * t), w=w, p=np.exp(0.7 * w[:, -1]))
    given = "scenarios: {file: f.npz, weights: p}\n"
    book = solve(problem(given + "position: {put: '-max(100 - s, 0)', stock: -s / 100}\nrisk: expectation()"))
    assert_within_bar(book, 1 + (put := call_value(100, 100, 0.04)), 0.05)
    assert book.allocation["expected"] == pytest.approx([put, 1], rel=0.04)
    assert book.profile["mean"][3] == pytest.approx(1 + put, rel=0.04)
    low = 100 * np.exp(0.2 * ndtri(0.05) - 0.02)
    assert book.details["loss"]["var95"] == pytest.approx(100 - 0.99 * low, rel=0.03)
    assert book.evaluate({"t": t[:4], "s": [100] * 4, "w": t[:4] / 10}).y[-1] == pytest.approx(
        1 + call_value(100, 100, 0.02), rel=0.06
    )
    for risk, y0 in (("entropic(0.5)", 0.25), ("drift_ambiguity(0.3)", 0.3)):
        assert_within_bar(solve(problem(f"{given}position: w\nrisk: {risk}")), y0, 0.2)
