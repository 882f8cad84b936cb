import numpy as np
import pytest
from conftest import BROWNIAN, call_value

from sigbsde_cli import InputError, solve


def test_a_state_that_its_past_pulls(problem):
    """Its mean is 1 - t until the lag, and a parabola afterwards."""
    text = "T: 1\nstate: {x: {start: 1, drift: '-delayed(x, 0.6)', diffusion: 0.3}}\nterminal: x\ndriver: 0"
    assert solve(problem(text), M=2048, N=20).y0 == pytest.approx(0.4**2 / 2, abs=3e-4)


def test_a_lag_that_no_even_grid_holds_along_a_path(problem):
    text = "T: 1\nstate: {s: {start: 100, drift: 0, diffusion: 0.2 * s}}\ndriver: 0\n"
    solution = solve(problem(text + "terminal: max(s - delayed(s, 0.37), 0)"), M=8192, N=16)
    along = solution.evaluate({"t": [0, 0.63, 0.815], "s": [100, 110, 115]})
    true = call_value(
        np.array([100, 110, 115]), np.array([100, 110, 110]), 0.04 * np.array([0.37, 0.37, 0.185])
    )
    np.testing.assert_allclose(along.y, true, rtol=0.015)


def bermudan_on_average(window):
    return f"""T: 0.2
state:
  s: {{start: 100, drift: 0.05 * s, diffusion: 0.3 * s}}
  total: {{start: 0}}
events: [{{at: {{from: 0.004, to: 0.196, count: 49}}, set: {{total: total + s}}}}]
let: {{gain: 'max(s - (total + s - delayed(total, 0.004 * {window})) / {window}, 0)'}}
dates: {{from: 0.004 * {window}, to: 0.2, count: {51 - window}}}
terminal: 0
obstacle: gain
risk: discounted(0.05)
"""


@pytest.mark.parametrize(("window", "published"), [(2, 1.890), (5, 3.531)])
def test_a_bermudan_option_on_a_moving_average_agrees_with_bernhart_tankov_and_warin(
    problem, window, published
):
    """Their table of windows, in "A finite-dimensional approximation for pricing moving average options".

    SIAM J. Financial Math. 2 (2011). The values are quoted without the paper at hand, and are lower bounds.
    """
    solution = solve(problem(bermudan_on_average(window)), M=4096, fresh=4)
    assert solution.y0 == pytest.approx(published, rel=0.005)


def test_a_bermudan_option_on_a_long_moving_average(problem):
    """A separate regression of Longstaff and Schwartz on the whole window gives 4.327 ± 0.007 from below."""
    solution = solve(problem(bermudan_on_average(10)), M=8192, fresh=2, units=8)
    assert solution.y0 == pytest.approx(4.33, rel=0.005)


@pytest.mark.parametrize(
    ("lag", "message"), [(0, "above 0"), (-1, "above 0"), ("x", "constant"), (1e-5, "limit")]
)
def test_a_lag_that_cannot_work_is_refused(problem, lag, message):
    with pytest.raises(InputError, match=message):
        problem(BROWNIAN + f"driver: 0\nterminal: delayed(x, {lag})")


def test_the_mean_of_one_number_is_warned_of(problem):
    (note,) = problem(BROWNIAN + "driver: 0\nterminal: mean(x)").notes
    assert "`integral`" in note and "`expect`" in note
