"""The page of a run, in a real browser where there is one."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import STOCK

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# A window cannot be as narrow as a phone, but a frame can.
PHONE = """<iframe src="r/index.html" style="width:360px;height:700px;border:0" onload="
const page = this.contentDocument, count = name => page.querySelectorAll(name).length;
document.title = JSON.stringify({wide: page.documentElement.scrollWidth, bold: count('b, script'),
  rows: count('tr'), answer: page.querySelector('.answer').getBoundingClientRect().bottom,
  text: page.body.textContent.includes('<b>0')})
"></iframe>"""


@pytest.fixture
def page(cli):
    Path("t.csv").write_text(
        "name,k\n" + "".join(f"<b>{i}{'long' * 20},{80 + i / 25}\n" for i in range(1000))
    )
    Path("p.yaml").write_text(STOCK + "table: t.csv\nposition: -max(k - s, 0)\nrisk: expectation()")
    assert cli("run problem=p.yaml M=256 N=4 hydra.run.dir=r").code == 0
    return Path("r/index.html").read_text()


def test_it_needs_no_network_and_leads_with_the_answer(page):
    assert not re.search(r"https?:|src=|@import|url\(|<script", page)
    assert (
        page.index('class="answer"')
        < page.index("Expected shortfall")
        < page.index("Exposures")
        < page.index("Which trades")
    )
    assert page.count("Expected loss") == 1


@pytest.mark.skipif(not BROWSER, reason="no Chromium on the PATH")
def test_a_thousand_trades_fit_a_phone(page, tmp_path):
    Path("phone.html").write_text(PHONE)
    own = ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    own += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [BROWSER, *FLAGS, *own, "--dump-dom", (tmp_path / "phone.html").as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    )
    found = json.loads(re.search("<title>(.*?)</title>", shown.stdout)[1])
    assert (found["wide"] <= 360, found["answer"] < 300, found["bold"], found["text"], found["rows"]) == (
        True,
        True,
        0,
        True,
        1004,
    )
