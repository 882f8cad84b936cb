"""A few quick draws of the gauntlet, at the defaults."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks.gauntlet import FAMILIES
from benchmarks.gauntlet.attempts import written
from benchmarks.gauntlet.judge import judged
from benchmarks.gauntlet.line import Line


@pytest.mark.parametrize(
    "draw", ["one_state-0", "sums-3", "basket-3", "counters-0", "scenarios-5", "rates-1", "counters-6004"]
)
def test_a_draw_is_right(cli, draw):
    family, number = draw.split("-")
    case = written(FAMILIES[family], int(number), Path())
    assert cli(f"run problem=problem.yaml seed={number} hydra.run.dir=out").code == 0
    found = judged(case, Path("out"))
    assert (found.verdict, found.covered) == ("right", True), found.remark


def test_the_line_is_right_for_a_digital_under_entropic_risk():
    u = Line(1, lambda w: 8 * (2 * w - 1), "0", "1", "x > 0.3", "1.5 / 2 * z^2").solved()
    assert u(0, 0.0) == pytest.approx(np.log1p(np.expm1(1.5) * ndtr(-0.3)) / 1.5, rel=1e-4)


def test_the_line_is_right_for_a_digital_under_a_volatility_in_doubt():
    u = Line(1, lambda w: 0.3 + 9 * np.sinh(12 * w - 6) / np.sinh(6), "0", "1", "x > 0.3", others=("0.5",))
    assert u.solved()(0, 0.0) == pytest.approx(2 / 1.5 * ndtr(-0.3), rel=5e-4)
