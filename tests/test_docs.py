import re
import shlex
from pathlib import Path

import pytest
from conftest import ROOT, summary

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_worked_example_runs_and_gives_the_number_it_states(cli):
    text = (ROOT / "docs/tutorial.md").read_text()
    for name, content in re.findall(r"`([\w.]+)`:\n\n```(?:yaml|csv)\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content)
    commands = re.findall(r"^sigbsde (.*)", text, re.MULTILINE)
    assert len(commands) >= 4
    for command in commands:
        assert cli(shlex.split(command)).code == 0, command
    stated = float(re.search(r"^Y0 +([\d.]+)", text, re.MULTILINE)[1])
    assert summary("first")["y0"] == pytest.approx(stated, rel=1e-3)
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["along"].y[0] == pytest.approx(stated, rel=2e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
