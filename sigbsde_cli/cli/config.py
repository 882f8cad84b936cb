"""From overrides to a job, through Hydra's composition of conf/.

A problem file never passes through Hydra, whose interpolations could read the environment. It is read
as plain data, and its overrides are applied to that.
"""

import contextlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, SolverError, suggest
from ..files import CONF, shipped
from ..helper import ask
from ..problem.document import read_document
from ..problem.keys import KEYS
from ..problem.load import read_problem
from ..solvers.method import defaults, load_settings
from ..store import storage
from ..study.job import Job, Options, load_options
from .composition import composed, hydra_yaml

OPTIONS = [field.name for field in fields(Options)]
_LAUNCHERS = ("basic", "joblib", "submitit_local", "submitit_slurm")


def default(group: str) -> str:
    choices = read_document(CONF / "config.yaml")["defaults"]
    return next(choice[group] for choice in choices if isinstance(choice, dict) and group in choice)


def solver_keys(solver: str) -> set[str]:
    """None for a solver that cannot be loaded, whose jobs will each say why."""
    with contextlib.suppress(InputError, SolverError):
        return {f"solver.{key}" for key in defaults(solver)}
    return set()


def require_known(key: str, solvers: list[str], problems: list[str]) -> None:
    """`solvers` and `problems` are those of all jobs; a key may belong to any one of them."""
    ours = {
        "problem",
        "solver",
        "experiment",
        *OPTIONS,
        *(k for solver in solvers for k in solver_keys(solver)),
    }
    if key in ours or key.startswith("problem.") or not any(map(solver_keys, solvers)):
        return
    if owners := [name for name in shipped("solver") if key in solver_keys(name)]:
        raise InputError(
            f"{key} is no key of solver={','.join(solvers)}. It belongs to {' and '.join(owners)}."
        )
    known = ours | {f"problem.{name}" for name in KEYS} | {"hydra.run.dir", "hydra.sweep.dir"}
    for problem in problems[:20]:
        known |= {f"problem.params.{name}" for name in read_problem(problem, {}).document.get("params", ())}
    same_end = [name for name in sorted(known) if name.casefold().endswith(f".{key.casefold()}")]
    raise InputError(
        f"Unknown key '{key}'. {f'Did you mean {same_end[0]!r}?' if same_end else suggest(key, known)}"
    )


def _literal(value: Any) -> str:
    """A value in Hydra's grammar."""
    if isinstance(value, list):
        return f"[{','.join(map(_literal, value))}]"
    if value is None or isinstance(value, bool | int | float):
        return "null" if value is None else str(value)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), str(value)) + "'"


def hydra_words(hydras: Mapping[str, str]) -> list[str]:
    """Hydra's own overrides, with folders quoted so that any name will do."""
    if "hydra.sweep.subdir" in hydras:
        raise InputError("hydra.sweep.subdir cannot be set: a sweep's folders are numbered.")
    launcher = hydras.get("hydra/launcher", "basic")
    if launcher not in _LAUNCHERS:
        raise InputError(f"Unknown launcher '{launcher}'. {suggest(launcher, _LAUNCHERS)}")
    is_folder = {key: key.endswith(".dir") and text[:1] not in "'\"" for key, text in hydras.items()}
    return [f"{key}={_literal(text) if is_folder[key] else text}" for key, text in hydras.items()]


@dataclass(frozen=True, eq=False)
class Configured:
    """Hydra takes as long to load as a small run to solve, so it is asked only when its answer is needed."""

    job: Job
    overrides: Mapping[str, Any]
    hydras: Mapping[str, str]
    words: list[str]
    """The overrides in Hydra's grammar."""

    def yaml(self, part: str) -> str:
        """`job` is our whole configuration, `hydra` is Hydra's, and `all` is both."""
        plain = self.job.to_plain()
        ours = {**plain["options"], "problem": plain["problem"]["document"], "solver": plain["solver"]}
        text = "" if part == "hydra" else yaml.safe_dump(ours, sort_keys=False, allow_unicode=True)
        return text if part == "job" else text + hydra_yaml(self.words)

    def folder(self, mode: str) -> Path:
        """hydra.run.dir or hydra.sweep.dir"""
        if _are_plain(self.hydras):
            pattern = read_document(CONF / "config.yaml")["hydra"][mode]["dir"]
            now = datetime.now()
            default = re.sub(r"\$\{now:(.*?)\}", lambda match: now.strftime(match[1]), pattern)
            return Path(self.hydras.get(f"hydra.{mode}.dir", default)).expanduser()

        from omegaconf.errors import OmegaConfBaseException

        try:
            return Path(str(composed(self.words).hydra[mode].dir)).expanduser()
        except OmegaConfBaseException as error:
            raise InputError(f"hydra.{mode}.dir: {str(error).splitlines()[0]}") from None

    def write(self, folder: Path) -> Callable[[], None]:
        """Returns the call that adds Hydra's own part, which a helper may prepare meanwhile."""
        with storage.writing(folder):
            (folder / ".hydra").mkdir(parents=True, exist_ok=True)
        words = [f"{key}={value}" for key, value in self.overrides.items()]
        storage.write_text(folder / ".hydra/config.yaml", self.yaml("job"))
        storage.write_text(folder / ".hydra/overrides.yaml", yaml.safe_dump(words, allow_unicode=True))

        hydras = ask("cli.composition:hydra_yaml", self.words)
        return lambda: storage.write_text(folder / ".hydra/hydra.yaml", hydras())


def _are_plain(hydras: Mapping[str, str]) -> bool:
    """Whether they name at most a folder, and that literally."""
    return all(
        key in ("hydra.run.dir", "hydra.sweep.dir") and re.fullmatch(r"[^$'\"\\]+", text)
        for key, text in hydras.items()
    )


def configure(overrides: Mapping[str, Any], hydras: Mapping[str, str]) -> Configured:
    """The job is checked, but its solver has not yet planned it."""

    def under(prefix: str) -> dict[str, Any]:
        return {key.removeprefix(prefix): x for key, x in overrides.items() if key.startswith(prefix)}

    source, solver = (overrides.get(group) or default(group) for group in ("problem", "solver"))
    problem = read_problem(source, under("problem."))
    # Values are typed first, so that Hydra sees 8192 where 2^13 was written.
    options = load_options({key: overrides[key] for key in OPTIONS if key in overrides})
    job = Job(problem, load_settings(solver, under("solver.")), options)
    words = [
        f"{group}={name}"
        for group, name in (("solver", solver), ("problem", source))
        if name in shipped(group)
    ]
    settings = vars(job.settings) if solver in shipped("solver") else {}
    for key, value in (vars(options) | {f"solver.{key}": x for key, x in settings.items()}).items():
        if key in overrides:
            words.append(f"{key}={_literal(list(value) if isinstance(value, tuple) else value)}")
    configured = Configured(job, overrides, hydras, words + hydra_words(hydras))
    if not _are_plain(hydras):
        composed(configured.words)  # which refuses a mistake now
    return configured
