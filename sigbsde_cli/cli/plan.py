"""The jobs of a sweep or of presets, each listed once."""

import itertools
import json
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import InputError, SolverError, brief, suggest, within
from ..files import locate
from ..problem.document import read_document
from ..solvers.settings import plain
from ..study.job import Job
from .config import Configured, configure, default, require_known, solver_keys
from .overrides import SHORT

MAX_JOBS = 10_000
_FIGURES = ("realisation", "histogram", "convergence", "network", "training", "comparison", "table")
_PRESET_KEYS = ("description", "caption", "figure", "jobs", "published", "include")

Grid = Mapping[str, list[Any]]
"""The values that each key takes."""


@dataclass
class Planned:
    values: dict[str, Any]
    configured: Configured | None
    failure: str | None = None


@dataclass
class Plan:
    jobs: list[Planned] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    figures: list[dict[str, Any]] = field(default_factory=list)
    command: str = ""
    """What repeats it, in a new folder."""


def points(grids: Sequence[Grid]) -> list[list[dict[str, Any]]]:
    """Each grid's combinations. A solver's key reaches only the solvers that have it."""
    if sum(math.prod(map(len, grid.values())) for grid in grids) > MAX_JOBS:
        raise InputError(f"The sweep has more jobs than the limit of {MAX_JOBS:,}.")
    full = [{"problem": [default("problem")], "solver": [default("solver")], **grid} for grid in grids]
    problems, solvers = (
        list(dict.fromkeys(str(name) for grid in full for name in grid[group]))
        for group in ("problem", "solver")
    )
    for key in {key for grid in grids for key in grid}:
        require_known(key, solvers, problems)

    def own(point: dict[str, Any]) -> dict[str, Any]:
        known = solver_keys(point["solver"])
        return {
            key: x for key, x in point.items() if not key.startswith("solver.") or key in known or not known
        }

    return [
        [own(dict(zip(grid, row, strict=True))) for row in itertools.product(*grid.values())] for grid in full
    ]


def _as_used(point: dict[str, Any], job: Job) -> dict[str, Any]:
    """The values as the job holds them: 256 for `2^8`."""
    typed = vars(job.options) | {f"solver.{key}": value for key, value in plain(job.settings).items()}
    return {key: typed.get(key, value) for key, value in point.items()}


def _planned(point: dict[str, Any], hydras: Mapping[str, str]) -> Planned:
    """A job that cannot run is kept, with its reason, so that the others still do."""
    try:
        configured = configure(point, hydras)
        point = _as_used(point, configured.job)
        job = configured.job.planned()
    except (InputError, SolverError) as error:
        return Planned(point, None, str(error))
    return Planned(_as_used(point, job), replace(configured, job=job))


def sweep(grid: Grid, hydras: Mapping[str, str]) -> Plan:
    unique = {json.dumps(point): point for point in points([grid])[0]}
    return Plan(
        [_planned(point, hydras) for point in unique.values()], [k for k, x in grid.items() if len(x) > 1]
    )


def _read_presets(sources: Sequence[str], depth: int = 0) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for source in map(str, sources):
        preset = read_document(locate("experiment", source))
        with within(source):
            for key in preset.keys() - _PRESET_KEYS:
                raise InputError(f"unknown key {brief(key)}. {suggest(key, _PRESET_KEYS)}")
            if "include" in preset:
                if depth > 3 or not isinstance(preset["include"], list):
                    raise InputError("include: expected a list of presets that do not include each other.")
                found |= _read_presets(preset["include"], depth + 1)
                continue
            if preset.get("figure") not in _FIGURES:
                raise InputError(
                    f"unknown figure {brief(preset.get('figure'))}. {suggest(preset.get('figure'), _FIGURES)}"
                )
            jobs = preset.get("jobs")
            if not jobs or not isinstance(jobs, list) or not all(isinstance(job, dict) for job in jobs):
                raise InputError(
                    "jobs: expected a list of `key: value` sets, such as {problem: cir, runs: 5}."
                )
        found[source] = preset
    return found


def presets(sources: Sequence[str], grid: Grid, hydras: Mapping[str, str], typed: Sequence[str]) -> Plan:
    """The user's overrides, `typed` as words and read into `grid`, apply to every job."""
    found = _read_presets(sources)
    plan = Plan()
    owners = []
    grids = []
    for source, preset in found.items():
        for job in preset["jobs"]:
            owners.append(source)
            grids.append(
                {SHORT.get(k, k): x if isinstance(x, list) else [x] for k, x in job.items()} | dict(grid)
            )
    numbers: dict[str, int] = {}
    members: dict[str, dict[int, None]] = {source: {} for source in found}
    for source, combinations in zip(owners, points(grids), strict=True):
        for point in combinations:
            members[source][_add(plan, numbers, _planned(point, hydras))] = None
    for source, preset in found.items():
        plan.figures.append(
            {
                "name": locate("experiment", source).stem,
                "figure": preset["figure"],
                "caption": str(preset.get("caption") or preset.get("description") or ""),
                "published": preset.get("published", {}),
                "command": shlex.join(["sigbsde", "run", f"experiment={source}", *typed]),
                "jobs": list(members[source]),
            }
        )
    plan.keys = _varying_keys(plan)
    return plan


def _varying_keys(plan: Plan) -> list[str]:
    keys = dict.fromkeys(key for job in plan.jobs for key in job.values if key != "runs")
    return [key for key in keys if len({str(job.values.get(key)) for job in plan.jobs}) > 1]


def _add(plan: Plan, numbers: dict[str, int], new: Planned) -> int:
    """A job's number. Jobs that differ only in `runs` are one, since the longer holds the shorter's runs."""
    data = new.configured.job.to_plain() if new.configured else {"options": {"runs": 0}, **new.values}
    runs = data["options"].pop("runs")
    number = numbers.setdefault(json.dumps(data), len(plan.jobs))
    if number == len(plan.jobs):
        plan.jobs.append(new)
    old = plan.jobs[number]
    if old.configured and runs > old.configured.job.options.runs:
        old.configured = new.configured
    old.values = new.values | old.values
    return number
