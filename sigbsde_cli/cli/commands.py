"""What `run`, `resume`, `report` and `evaluate` do. Each returns the exit code."""

import contextlib
import logging
import shlex
import shutil
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import own_code as own
from ..errors import InputError, listed
from ..report.folder import dates_of, report_study
from ..report.tables import along_path, result_lines
from ..store import folders, storage
from ..store.locks import locked
from ..study.job import load_options
from ..study.solution import load_solution
from ..study.study import Study
from ..study.sweep import Sweep, record_failure
from . import config, overrides, plan
from .exits import DONE, FAILED, NO_RESULT
from .running import run_study

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    grid, hydras = overrides.parse(args.overrides)
    own.allow([*grid.get("solver", ()), *grid.get("problem", ())])
    multirun = hydras.pop("hydra.mode", "").upper() == "MULTIRUN" or args.multirun
    for key, values in grid.items():
        if len(values) > 1 and not multirun:
            raise InputError(
                f"{key} has {len(values)} values. Add -m to sweep over them, or write a decimal point."
            )
    sources = [source for source in grid.pop("experiment", []) if source != "null"]
    if not sources and not multirun:
        configured = config.configure(plan.points([grid])[0][0], hydras)
        if args.cfg:
            print(configured.yaml(args.cfg), end="")
            return DONE
        return _run_one(replace(configured, job=configured.job.planned()), hydras)

    left_out = ("experiment=", "hydra", "overwrite=")
    typed = [word for word in args.overrides if not word.lstrip("+").startswith(left_out)]
    typed = ["-m", *typed] if multirun else typed
    planned = plan.presets(sources, grid, hydras, typed) if sources else plan.sweep(grid, hydras)
    presets = [f"experiment={','.join(sources)}"] if sources else []
    planned.command = shlex.join(["sigbsde", "run", *presets, *typed])
    return _run_planned(planned, hydras, args.cfg)


def _run_planned(planned: plan.Plan, hydras: dict[str, str], cfg: str | None) -> int:
    valid = [job.configured for job in planned.jobs if job.configured]
    if not valid:
        raise InputError(planned.jobs[0].failure)
    if cfg:
        print(*(configured.yaml(cfg) for configured in valid), sep="---\n", end="")
        return DONE
    return _run_many(planned, valid[0], hydras)


@contextlib.contextmanager
def _claimed(
    first: config.Configured, mode: str, hydras: Mapping[str, str], files: list[str]
) -> Iterator[Path]:
    """Where to run: in the folder that the user named, under either key, or else in a new one."""
    named = [
        name for name in (mode, "run", "sweep") if any(key.endswith(f"hydra.{name}.dir") for key in hydras)
    ]
    folder = first.folder(named[0] if named else mode)
    folder = folder if named else folders.new_folder(folder)
    with locked(folder):
        place = folders.make_room(folder, files, first.job.options.overwrite)
        try:
            yield place
        except InputError:
            if (not named or place != folder) and not any(place.rglob("records.json")):
                shutil.rmtree(place, ignore_errors=True)
            raise


def _home(place: Path) -> Path:
    return place.parent if place.name == folders.PENDING else place


def _settle(place: Path, code: int) -> Path:
    """A pending run replaces the old results only if it ended well. Returns where its results are."""
    if place == _home(place):
        return place
    if code == DONE:
        folders.promote(place.parent)
        return place.parent
    log.error("The earlier results in %s are kept, since this run did not end well.", place.parent)
    return place


def _run_one(configured: config.Configured, hydras: Mapping[str, str]) -> int:
    with _claimed(configured, "run", hydras, ["job.json", *configured.job.files]) as folder:
        write_the_rest = configured.write(folder)
        return _finish_study(Study.create(folder, configured.job), None, write_the_rest)


def _run_many(planned: plan.Plan, first: config.Configured, hydras: Mapping[str, str]) -> int:
    files = ["sweep.json", *folders.sweep_files(planned.keys, planned.figures)]
    for number, job in enumerate(planned.jobs):
        files += [
            f"{number}/{name}" for name in (["job.json", *job.configured.job.files] if job.configured else ())
        ]
    with _claimed(first, "sweep", hydras, files) as folder:
        Sweep.create(
            folder, planned.keys, [job.values for job in planned.jobs], planned.figures, planned.command
        )
        for number, job in enumerate(planned.jobs):
            with locked(place := folder / str(number)):
                if job.configured:
                    write_the_rest = job.configured.write(place)
                    write_the_rest()
                    Study.create(place, job.configured.job)
                else:
                    log.error("job %d: %s", number, job.failure)
                    record_failure(place, job.failure)
        return _finish_sweep(folder, hydras, first.job.options.workers)


def _how_to_resume(folder: Path) -> str:
    return f"The finished runs are kept; `sigbsde resume {shlex.quote(str(_home(folder)))}` does the rest."


def _finish_study(study: Study, workers: int | None, meanwhile: Callable[[], None] | None = None) -> int:
    try:
        run_study(study, workers, "", meanwhile)
    except KeyboardInterrupt:
        log.error("Interrupted. %s", _how_to_resume(study.folder))
        return FAILED
    return _show_study(study)


def _show_study(study: Study) -> int:
    summary = study.summary()
    code = DONE if study.good else NO_RESULT
    details = study.good[0].get("details", {}) if study.good else {}
    print(result_lines(summary, _settle(study.folder, code), details), end="")
    return code


def _finish_sweep(folder: Path, hydras: Mapping[str, str], workers: int | None) -> int:
    entries = Sweep(folder).entries
    waiting = {
        i: entry.study.job
        for i, entry in enumerate(entries)
        if entry.study and (entry.status in ("interrupted", "failed") or entry.study.lost_files())
    }
    if waiting:
        from .launch import launch

        with contextlib.suppress(KeyboardInterrupt):
            launch(folder, waiting, hydras, workers)
    return _show_sweep(Sweep(folder))


def _show_sweep(sweep: Sweep) -> int:
    from ..report.build import report_sweep

    table = report_sweep(sweep).text()
    statuses = [entry.status for entry in sweep.entries]
    # A preset may be there to show blow-ups.
    bad = [
        i
        for i, status in enumerate(statuses)
        if status != "ok" and not (sweep.figures and status == "diverged")
    ]
    if bad:
        jobs = listed([f"{i} ({statuses[i]})" for i in bad], 12)
        advice = (
            _how_to_resume(sweep.folder) if "interrupted" in statuses else "results.csv gives the causes."
        )
        log.error("%d of %d jobs did not end well: %s. %s", len(bad), len(statuses), jobs, advice)
    code = NO_RESULT if set(statuses) == {"diverged"} else FAILED if bad else DONE
    print(f"{table}\nfolder  {_settle(sweep.folder, code)}")
    return code


def _stored(text: str) -> Path:
    folder = Path(text).expanduser()
    if not any((folder / name).is_file() for name in ("sweep.json", "job.json")):
        cause = "it holds no job.json or sweep.json" if folder.is_dir() else "no such folder"
        raise InputError(
            f"{text}: {cause}. Give the folder that a run printed, such as outputs/<date>/<time>."
        )
    return folder


def _without_code(grid: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """The .py files that it names as a solver or a problem may then run."""
    code = {key for key in ("solver", "problem") if key in grid and all(map(own.is_own, grid[key]))}
    own.allow(name for key in code for name in grid[key])
    return {key: values for key, values in grid.items() if key not in code}


def resume(args: Namespace) -> int:
    folder = _stored(args.DIR)
    grid, hydras = overrides.parse(args.overrides)
    if fixed := sorted(_without_code(grid).keys() - {"workers"}):
        raise InputError(
            f"{fixed[0]} cannot change in a study that has begun; only workers and the launcher can."
        )
    workers = load_options({key: values[-1] for key, values in grid.items() if key == "workers"}).workers
    with locked(folder):
        folder = folder / folders.PENDING if folders.written(folder / folders.PENDING) else folder
        sweep = Sweep(folder) if (folder / "sweep.json").exists() else None
        for study in [entry.study for entry in sweep.entries] if sweep else [Study(folder)]:
            if study and (lost := study.lost_files()):
                log.info("%s: %s is damaged or missing, and is made again.", study.folder, " and ".join(lost))
            if study and (lost or not study.is_complete):
                study.job.require_code()
        return _finish_sweep(folder, hydras, workers) if sweep else _finish_study(Study(folder), workers)


def report(args: Namespace) -> int:
    folder = _stored(args.DIR)
    sweep = Sweep(folder) if (folder / "sweep.json").exists() else None
    studies = [entry.study for entry in sweep.entries if entry.study] if sweep else [Study(folder)]
    for study in studies:
        for name in study.lost_files():
            log.warning("%s is damaged or missing. `sigbsde resume` makes it again.", study.folder / name)
        report_study(study)
        if study.is_complete:
            study.write_tables()
    if sweep:
        _show_sweep(sweep)
        return DONE if any(study.good for study in studies) else NO_RESULT
    for warning in studies[0].summary()["warnings"]:
        log.warning("%s", warning)
    return _show_study(studies[0])


def _named_columns(choices: Sequence[str]) -> dict[str, str]:
    named = {}
    for choice in choices:
        state, equals, column = choice.partition("=")
        if not equals:
            raise InputError(f"--column {state}: say which state it is, as in --column STATE={state}.")
        named[state.strip()] = column.strip()
    return named


def _destinations(args: Namespace) -> tuple[Path | None, Path | None]:
    output, plot = (Path(name).expanduser() if name else None for name in (args.output, args.plot))
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {plot}: the name must end in .png, .pdf or .svg.")
    for path in (output, plot):
        if path and path.exists() and not args.overwrite:
            raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    return output, plot


def evaluate(args: Namespace) -> int:
    output, plot = _destinations(args)
    if others := list(_without_code(overrides.parse(args.code)[0] if args.code else {})):
        raise InputError(f"{others[0]}: `evaluate` takes only solver=FILE.py and problem=FILE.py.")
    solution = load_solution(args.solution)
    named = _named_columns(args.column)
    result = solution.evaluate(args.observed, day_first=args.day_first, columns=named, start=args.start)
    for warning in (*(f"From the run: {text}" for text in solution.warnings), *result.warnings):
        log.warning("%s", warning)
    if plot and result.y.ndim > 1:
        raise InputError("--plot draws one path, and the file holds several.")
    text = along_path(result).csv()
    if output:
        storage.write_text(output, text)
    if plot:
        from ..report import plots, style

        with style.drawing(plot) as figure:
            plots.observed(figure, result, dates_of(solution._result.equation))
    print(text, end="")
    return DONE
