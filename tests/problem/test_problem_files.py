import codecs

import pytest
from conftest import BROWNIAN

from sigbsde_cli import InputError, load_problem, solve
from sigbsde_cli.files import shipped

CLEAN = """\
description: Société, 5 € at stake
T: 0.5
params: {k: 1.5, theta: 2}
state:
  x: {start: 0, drift: 0, diffusion: "max(k, 1)"}
position: x**2
risk: entropic(theta)
"""
PLAIN = BROWNIAN + "terminal: x\ndriver: 0\n"


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("  x:", "\tx:"),
        CLEAN.replace("0.5", "0,5").replace("1.5", "1,5"),
        CLEAN.replace("risk:", "Risk :").replace("drift", "DRIFT"),
        CLEAN.replace('"max(k, 1)"', "max(k, 1)").replace("x**2", "x^2"),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(problem, saved):
    def meaning(loaded):
        equation = loaded.equation
        formulas = [equation.terminal, equation.driver, *equation.processes[0].diffusion.values()]
        return loaded.document["description"], equation.horizon, [formula.expr for formula in formulas]

    assert meaning(problem(saved)) == meaning(problem(CLEAN))


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "obstacel: 0", "Did you mean 'obstacle'"),
        (PLAIN.replace("driver: 0", "risk: entropik(1)"), "Did you mean 'entropic'"),
        (PLAIN.replace("terminal: x", "terminal: xx"), "terminal: unknown name 'xx'"),
        (PLAIN.replace("terminal: x", "terminal: y"), "belong in the driver"),
        (PLAIN.replace("start: 0", "size: 3, start: 0"), "vector of size 3"),
        (PLAIN.replace("T: 1", "T: -1"), "positive"),
        (PLAIN.replace("start: 0", "start: '${oc.env:HOME}'"), "interpolations"),
        (PLAIN.replace("start: 0", "size: 1e9, start: 0"), "limit"),
        (PLAIN + "position: x", "only one of"),
        (PLAIN + "T: 2", "given twice"),
        (PLAIN + "params:\n  k: 2,500", "ambiguous"),
        (PLAIN + "params: !!python/object/apply:os.getcwd []", "tags"),
        (PLAIN + "let: " + "[" * 5000, "nested"),
        (PLAIN + "#" * 300_000, "larger than"),
        (BOMB, "limit"),
        ("", "key: value"),
        (b"\x89PNG\0\0\0\0\xff", "not text"),
    ],
    ids=lambda value: str(value)[-20:].strip("\0"),
)
def test_mistakes_name_the_file_and_the_cause(problem, text, message):
    with pytest.raises(InputError, match=rf"made\.yaml.*{message}"):
        problem(text)


@pytest.mark.parametrize("name", shipped("problem"))
def test_every_built_in_loads_and_knows_its_answer(name):
    loaded = load_problem(name)
    assert loaded.exact_y or loaded.reference_y0


def test_an_override_drops_what_it_outdates():
    assert load_problem("entropic", {"params.theta": 0.1, "T": 2}).exact_y
    for key, value in [("position", "x**2"), ("driver", 0), ("state.x.diffusion", 2)]:
        changed = load_problem("entropic", {key: value})
        assert changed.exact_y is None
        assert "`exact` is dropped" in changed.notes[0]
    assert load_problem("ambiguous", {"params.R": 2}).reference_y0 is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("terminal: x", "terminal: log(x)", r"terminal `log\(x\)` gives NaN at t = 1, x = -"),
        ("drift: 0", "drift: 1 / x", r"state.x.drift `1 / x` gives infinity at t = 0, x = 0"),
        ("driver: 0", "driver: sqrt(y)", r"driver `sqrt\(y\)` gives NaN at t = 1, x = -"),
    ],
)
def test_a_formula_that_is_not_finite_is_named(problem, old, new, message):
    with pytest.raises(InputError, match=message):
        solve(problem(PLAIN.replace(old, new)), M=256, N=4)
