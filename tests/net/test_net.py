"""Seeded runs over all features and solvers, pinned while the engine is rebuilt.

`PIN=1 pytest tests/net` writes the pins.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import ROOT

from benchmarks import oracles
from benchmarks.catalogue import CASES
from sigbsde_cli import solve

PINS = Path(__file__).with_name("pins")
SMALL = {"M": 1024, "N": 6, "fresh": 1}
STOCK = {"T": 1, "state": {"s": {"start": 100, "drift": "0.05 * s", "diffusion": "0.2 * s"}}}
PUT = {"position": "-max(100 - s, 0)"}
AMERICAN = PUT | {"obstacle": "max(100 - s, 0)"}
QUARTERS = [0, 0.25, 0.5, 0.75]
CAPITAL = {"capital": {"horizon": 0.5, "levels": [0.95]}}
CRASH = {"rate": 0.3, "set": {"s": "0.8 * s"}, "pay": -1}
COUNTED = {"T": 1, "state": STOCK["state"] | {"left": {"start": 2}}}
TAKE = {"name": "take", "if": "left > 0", "pay": "100 - s", "set": {"left": "left - 1"}}
SWING = {"at": QUARTERS, "maximise": [{"name": "wait"}, TAKE]}
BOOK = {"params": {"strike": [90, 110]}, "position": "-max(strike - s, 0)"}
RIGHTS = BOOK | {"obstacle": "max(strike - s, 0)", "risk": "discounted(0.05)"}
GIVEN = {"scenarios": "paths.npz"}
RESET = [{"name": "keep"}, {"name": "reset", "pay": 1, "set": {"k": "s"}}]
DRAW = {"at": 0.5, "draw": {"j": "normal(0, 0.1)"}, "set": {"s": "s * exp(j)"}, "pay": "j"}

KNOWN = [
    *(
        "entropic_collar",
        "ambiguous",
        "bergman_spread",
        "bermudan_put",
        "heston_call",
        "lookback",
        "autocall",
    ),
    *("american_put", "one_touch", "announcement", "merton_call", "crash_put", "defaulting_trade", "far_put"),
    *("worst_of", "strong_aversion", "rough_call", "swing", "convertible", "callable_puttable", "game_put"),
    *("americans", "basket_swing", "spread", "rate", "basis_risk", "guarantee", "counterparty", "rare_loss"),
]
WRITTEN = {
    "entropic_bermudan": STOCK | AMERICAN | CAPITAL | {"dates": 3, "risk": "entropic(0.1)"},
    "dated_hedge": STOCK
    | PUT
    | {"risk": "entropic(0.1)", "hedge": {"with": "s", "at": QUARTERS, "cost": 0.01}},
    "hedged_american": STOCK
    | AMERICAN
    | {"risk": "entropic(0.1)", "hedge": {"with": "s", "at": QUARTERS}, "events": [CRASH]},
    "hedged_swing": COUNTED
    | {"position": 0, "events": [SWING], "risk": "entropic(0.1)", "hedge": {"with": "s", "at": QUARTERS}},
    "swing_with_jumps": COUNTED
    | CAPITAL
    | {"position": 0, "events": [SWING, CRASH], "risk": "entropic(0.02)"},
    "reset": {"T": 1, "state": STOCK["state"] | {"k": {"start": 100}}, "position": "-max(k - s, 0)"}
    | {"events": [{"at": [0.3, 0.6], "maximise": RESET}], "risk": "discounted(0.05)"},
    "rights_with_jumps": STOCK
    | RIGHTS
    | CAPITAL
    | {"events": [CRASH | {"pay": "-strike / 100"}, {"at": 0.5, "pay": "strike / 100"}]},
    "american_with_draw": STOCK | AMERICAN | {"events": [DRAW], "risk": "entropic(0.05)"},
    "dividend_today": STOCK
    | AMERICAN
    | {"events": [{"at": [0, 0.5], "set": {"s": "s - 2"}, "pay": 1}], "risk": "discounted(0.05)"},
    "uncertain_american": {"T": 1, "state": {"s": {"start": 100, "drift": 0, "diffusion": "v * s"}}}
    | AMERICAN
    | {"uncertain": {"v": [0.1, 0.3]}, "events": [CRASH], "risk": "drift_ambiguity(0.1)"},
    "given_entropic": GIVEN | BOOK | CAPITAL | {"risk": "entropic(0.05)"},
    "given_american": GIVEN | AMERICAN | {"risk": "discounted(0.05)"},
    "given_rights": GIVEN | RIGHTS,
    "given_swing": GIVEN | {"state": {"left": {"start": 2}}, "position": 0, "events": [SWING], "driver": 0},
    "given_hedge": GIVEN | PUT | {"risk": "entropic(0.05)", "hedge": {"with": "s", "at": QUARTERS}},
}
RUNS = {name: (name, "sig", SMALL) for name in (*KNOWN, *WRITTEN)}
RUNS |= {name: (name, "sig", {}) for name in WRITTEN if name.startswith("given")}
RUNS |= {
    "refined": ("short_call", "sig", {"tolerance": 0.003}),
    "default": ("bermudan_put", "sig", {}),
    "words": ("asian_geometric", "sig", SMALL | {"knots": 0}),
    "sensitivities": ("dividend_today", "sig", SMALL | {"sensitivities": True}),
    "book_sensitivities": ("one_name", "sig", SMALL | {"sensitivities": True}),
    "paper": ("bermudan_put", "sig_paper", {"M": 512, "N": 10}),
    "paper_dated": ("dividend_today", "sig_paper", {"M": 512, "N": 10}),
    "paper_refined": ("linear", "sig_paper", {"M": 512, "N": 10, "tolerance": 0.2}),
    "pde": ("game_put", "pde", {"M": 64, "N": 6, "points": 101, "steps": 20}),
    "pde_choices": ("swing", "pde", {"M": 64, "N": 6, "points": 101, "steps": 20}),
    "dbdp": ("dividend_today", "dbdp", {"M": 64, "N": 2, "iterations": 2, "batches": 2}),
    "air": ("ambiguous", "air", {"M": 512, "N": 4, "epochs": 20}),
    "own": ("entropic", str(ROOT / "examples/least_squares.py"), {"M": 256, "N": 4}),
}


def source(name, folder):
    if name not in WRITTEN:
        return CASES[name].source if name in CASES else next(ROOT.glob(f"benchmarks/problems/*/{name}.yaml"))
    t = np.linspace(0, 1, 5)
    x = oracles.gaussian_paths(oracles.fractional_covariance(0.4, t[1:]), 1500, 0)
    np.savez(folder / "paths.npz", t=t, s=100 * np.exp(0.2 * x))
    (folder / "problem.yaml").write_text(yaml.safe_dump(WRITTEN[name], sort_keys=False))
    return folder / "problem.yaml"


def evaluated(solution):
    """Along a path that drifts down from the start."""
    equation = solution._job.problem.equation
    shares = np.array([0, 0.1, 0.25, 0.45, 0.5, 0.93, 1])
    path = {"t": shares * equation.horizon, "B": -0.3 * shares}
    for state in equation.processes:
        if state.name == "alive":
            path["alive"] = 1 + 0 * shares
        if not state.is_still:
            start = np.broadcast_to(state.start.value, state.variable.size or 1)
            for name, value in zip(state.component_names, start, strict=True):
                path[name] = value * (1 - 0.2 * shares) + 0.01 * shares
    found = solution.evaluate(path)
    return {key: getattr(found, key) for key in ("y", "z", "delta", "choice", "worst", "hold")}


def leaves(value, key=""):
    if isinstance(value, dict):
        return {k: x for name, part in value.items() for k, x in leaves(part, f"{key}.{name}").items()}
    if isinstance(value, list | tuple) and any(isinstance(part, dict) for part in value):
        return leaves(dict(enumerate(value)), key)
    flat = np.ravel(value)
    if flat.dtype.kind in "fiub":
        return {key: flat.astype(float)[:: 1 + len(flat) // 12].tolist()}
    return {key: [str(x) for x in flat]} if key.endswith(("choice", "trust", "option")) else {}


@pytest.mark.parametrize("name", RUNS)
def test_no_number_has_changed(name, tmp_path):
    problem, solver, settings = RUNS[name]
    solution = solve(source(problem, tmp_path), solver, **settings)
    figures = {key: getattr(solution, key) for key in ("y0", "z0", "y0_error", "erl2", "details", "profile")}
    figures["warnings"] = len(solution.warnings)
    if name != "own":
        figures["evaluated"] = evaluated(solution)
    found = leaves(figures)
    if os.environ.get("PIN"):
        PINS.mkdir(exist_ok=True)
        (PINS / f"{name}.json").write_text(json.dumps(found) + "\n")
    pinned = json.loads((PINS / f"{name}.json").read_text())
    assert found.keys() == pinned.keys()
    tolerance = 1e-10 * max(abs(float(solution.y0)), 1.0)
    changed = {
        key: (found[key][:3], values[:3])
        for key, values in pinned.items()
        if found[key] != values and found[key] != pytest.approx(values, rel=1e-10, abs=tolerance, nan_ok=True)
    }
    assert not changed
