import csv
import json
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy.special import ndtr

from sigbsde_cli import load_problem
from sigbsde_cli.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
SIGBSDE = str(Path(sys.executable).with_name("sigbsde"))
BROWNIAN = "T: 1\nstate:\n  x: {start: 0, drift: 0, diffusion: 1}\n"
STOCK = "T: 1\nstate:\n  s: {start: 100, drift: 0.05 * s, diffusion: 0.2 * s}\n"


@dataclass
class Result:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command, in this process and in an empty folder. A string is split at spaces; a list is not."""
    monkeypatch.chdir(tmp_path)

    def call(*parts):
        words = [word for part in parts for word in (part.split() if isinstance(part, str) else part)]
        return Result(main(words), *capsys.readouterr())

    return call


@pytest.fixture
def problem(tmp_path):
    """A problem from the text of its file."""

    def make(text):
        path = tmp_path / "made.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_problem(path)

    return make


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def hear_interrupts():
    """For a child process: a shell that starts the tests in the background makes them ignore SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def call_value(spot, strike, variance, rate=0.0):
    """Black and Scholes's; `variance` and `rate` are over the whole time left."""
    score = (np.log(spot / strike) + rate) / np.sqrt(variance) + np.sqrt(variance) / 2
    return spot * ndtr(score) - strike * np.exp(-rate) * ndtr(score - np.sqrt(variance))


def rows_of(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_within_bar(solution, true, share):
    """Twice a 95% bound is four standard errors. The bound itself must be no wider than `share` of Y0."""
    assert abs(solution.y0 - true) <= 2 * solution.y0_error
    assert solution.y0_error <= share * abs(true)
