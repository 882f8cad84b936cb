import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, summary

import sigbsde_cli
from sigbsde_cli.cli.config import OPTIONS, solver_keys
from sigbsde_cli.files import shipped
from sigbsde_cli.formula.parse import FUNCTIONALS, FUNCTIONS
from sigbsde_cli.problem.keys import KEYS, SUBKEYS
from sigbsde_cli.problem.laws import LAWS
from sigbsde_cli.problem.risk import MEASURES


@pytest.mark.parametrize(
    ("page", "smaller"),
    [
        ("../README.md", ""),
        *((f"{name}.md", " M=1024 N=8") for name in ("problems", "dates", "observed-paths", "commands")),
        *((f"{name}.md", " M=1024 N=16") for name in ("errors", "solvers")),
        ("own-solver.md", ""),
        ("researcher.md", " N=8"),
        ("memory.md", " M=1024 N=64 solver.fresh=2"),
        ("jumps.md", " M=1024 N=24 solver.fresh=6"),
        ("tutorial.md", " M=2048 N=14 budget=2e7"),
        *(
            (f"{name}.md", " M=2048 N=16 solver.fresh=4")
            for name in ("books", "capital", "quant", "actuary", "choices", "hedges", "equations")
        ),
    ],
)
def test_a_worked_example_runs_and_gives_the_number_it_states(cli, page, smaller):
    text = (ROOT / "docs" / page).read_text()
    for name, content in re.findall(r"`([\w.]+)`:\n\n```(?:yaml|csv|python)\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content)
    for command in re.findall(r"^sigbsde (.*)", text, re.MULTILINE):
        assert cli(shlex.split(command + smaller if command.startswith("run") else command)).code == 0, (
            command
        )
    stated = re.findall(r"^Y0 +([-\d.]+)", text, re.MULTILINE)
    assert stated
    for y0, folder in zip(stated, re.findall(r"hydra.run.dir=(\w+)", text), strict=True):
        found = summary(folder)
        assert found["y0"] == pytest.approx(float(y0), abs=2 * found["y0_error"], rel=1e-3)
        assert found["y0_error"] < (0.01 if page == "../README.md" else 0.05) * abs(float(y0))
        if found["solver"] == "sig":
            assert found["trust"] in (("sound", "rough") if smaller else ("sound",))
    for program in re.findall(r"(?<!`:\n\n)```python\n(.*?)```", text, re.DOTALL):
        exec(program, names := {})
        assert names["along"].y[0] == pytest.approx(found["y0"], abs=2 * found["y0_error"])


def test_the_python_example_runs(cli):
    (program,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    exec(program, names := {})
    assert names["along"].y == pytest.approx([0.05, -0.275], abs=1e-3)
    assert names["mesh"].y.shape == (101, 1)


def test_the_scenario_example_makes_its_file_and_runs_on_it(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/scenarios.py"], cwd=tmp_path, check=True)
    (folder,) = (tmp_path / "outputs").iterdir()
    losses = np.maximum(95 - np.load(folder / "prices.npz")["s"][:, -1], 0)
    assert summary(folder / "run")["y0"] == pytest.approx(
        np.log(np.exp(0.05 * losses).mean()) / 0.05, rel=0.01
    )


def test_a_blotter_and_a_generators_folder_become_pages(cli, rng):
    blotter, guarantee = (
        re.search(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]
        for page in ("data.md", "scenarios.md")
    )
    assert (ROOT / "examples/blotter/book.yaml").read_text().endswith(blotter)
    assert cli(["run", f"problem={ROOT}/examples/blotter/book.yaml"], "M=1024 N=6 hydra.run.dir=b").code == 0
    assert "EQ-104" in Path("b/index.html").read_text()
    np.savetxt("equity.csv", factors := rng.lognormal(0, 0.05, (400, 6)), delimiter=",")
    np.savetxt("short_rate.csv", np.full((400, 7), 0.02), delimiter=",")
    Path("guarantee.yaml").write_text(guarantee)
    assert cli("run problem=guarantee.yaml hydra.run.dir=g").code == 0
    paid = np.maximum(100 - 100 * factors.prod(axis=1), 0).mean()
    assert summary("g")["y0"] == pytest.approx(np.exp(-0.01) * paid, rel=0.01)


def test_the_docstrings_examples_give_what_they_show(cli):
    names = {name: getattr(sigbsde_cli, name) for name in sigbsde_cli.__all__}
    runner = doctest.DocTestRunner()
    for name, public in names.items():
        tests = doctest.DocTestFinder().find(public, name, globs=names)
        assert any(test.examples for test in tests), name
        assert not sum(runner.run(test).failed for test in tests)


def test_the_reference_has_every_key_and_function():
    written = set(re.findall(r"`(\w+)", (ROOT / "docs/reference.md").read_text()))
    subkeys = [key for keys in SUBKEYS.values() for key in keys]
    assert not {*KEYS, *subkeys, *FUNCTIONS, *FUNCTIONALS, *MEASURES, *LAWS, *OPTIONS} - written
    assert (
        not {key.removeprefix("solver.") for name in shipped("solver") for key in solver_keys(name)} - written
    )


def test_the_links_of_the_readme_lead_somewhere():
    """Those of the manual are checked by its strict build."""
    page = ROOT / "README.md"
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for name, section in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)", prose):
        target = page.parent / name
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if section else [""]
        assert section in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
            section
        )
