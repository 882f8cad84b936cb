"""A few quick draws of the gauntlet, at the defaults."""

from pathlib import Path

import pytest

from benchmarks.gauntlet import FAMILIES
from benchmarks.gauntlet.attempts import written
from benchmarks.gauntlet.judge import judged


@pytest.mark.parametrize(
    "draw", ["one_state-0", "sums-3", "basket-3", "counters-0", "scenarios-5", "rates-0"]
)
def test_a_draw_is_right(cli, draw):
    family, number = draw.split("-")
    case = written(FAMILIES[family], int(number), Path())
    assert cli(f"run problem=problem.yaml seed={number} hydra.run.dir=out").code == 0
    found = judged(case, Path("out"))
    assert (found.verdict, found.covered) == ("right", True), found.remark
