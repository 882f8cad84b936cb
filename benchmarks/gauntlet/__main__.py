"""Random problems with independent answers. Report on numbers that nobody has tuned on."""

import argparse
import sys
from pathlib import Path

from . import FAMILIES
from .attempts import run, show
from .judge import VERDICTS

parser = argparse.ArgumentParser(
    description=__doc__, epilog="; ".join(f"{word}: {text}" for word, text in VERDICTS.items())
)
parser.add_argument("families", nargs="*", help=f"by default all: {', '.join(FAMILIES)}")
parser.add_argument("--first", type=int, default=0, help="the first problem's number, which is its seed")
parser.add_argument("--count", type=int, default=10, help="problems of each family")
parser.add_argument("--keep", type=Path, help="a folder for the problem files and their runs")
parser.add_argument("--command", default=str(Path(sys.executable).with_name("sigbsde")))
given = parser.parse_args()
if unknown := set(given.families) - FAMILIES.keys():
    parser.error(f"unknown: {', '.join(sorted(unknown))}")
chosen = [FAMILIES[name] for name in given.families or FAMILIES]
show(run(chosen, range(given.first, given.first + given.count), given.command, given.keep))
