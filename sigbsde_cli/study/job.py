"""A job: one problem, one solver's settings, and how often and how well to solve it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from .. import own_code
from ..analytics.sensitivities import targets
from ..errors import InputError
from ..files import CONF
from ..problem.clashes import refuse_clashes
from ..problem.document import read_document
from ..problem.functions import require_known
from ..problem.model import Problem
from ..problem.schema import problem_from_plain
from ..solvers.method import method, stored_settings
from ..solvers.settings import Between, Count, Names, Settings, plain, typed
from ..store.folders import study_files
from ..trust.bound import size_keys_of


@dataclass(frozen=True)
class Options:
    seed: Annotated[int, Between(0, 2**63)]
    runs: Count
    tolerance: Annotated[float, Between(1e-9, 1)] | None
    budget: Annotated[float, Between(1, 1e18)]
    workers: Annotated[int, Between(1, 4096)] | None
    overwrite: bool
    sensitivities: Names


def load_options(overrides: Mapping[str, Any]) -> Options:
    """The shipped defaults, with overrides."""
    defaults = read_document(CONF / "config.yaml")
    del defaults["defaults"], defaults["hydra"]
    return typed(Options, {**defaults, **overrides})


@dataclass(frozen=True)
class Job:
    problem: Problem
    settings: Settings
    options: Options

    def planned(self) -> Job:
        """With M and N filled in. What the solver cannot take is refused here, before anything runs."""
        equation = self.problem.equation
        settings = self.settings
        for construct in (name for name in equation.constructs if name not in method(settings).takes):
            raise InputError(
                f"solver={settings.name} cannot take a problem with {construct}. Use solver=sig."
            )
        if self.options.sensitivities:
            if not method(settings).generalises:
                raise InputError(f"solver={settings.name} cannot give sensitivities. Use solver=sig.")
            refuse_clashes("sensitivities", equation)
        if equation.capital and not method(settings).bounds_itself:
            raise InputError(f"solver={settings.name} cannot give `capital` with its errors. Use solver=sig.")
        targets(self.problem, self.options.sensitivities)
        if self.options.tolerance:
            size_keys_of(settings)
            settings = method(settings).first_sizes(equation, settings, self.options.tolerance)
        with np.errstate(all="ignore"):
            return replace(self, settings=method(settings).plan(equation, settings))

    def require_code(self) -> None:
        """Refuses a stored job whose Python files this command has not named."""
        if own_code.is_own(self.settings.name) and not own_code.is_named(self.settings.name):
            own_code.file_of(self.settings.name)
        require_known(self.problem.inputs.get("functions", {}))

    def seed_of(self, run: int) -> int:
        """48 bits, which a spreadsheet keeps whole."""
        return int(np.random.SeedSequence([run, self.options.seed]).generate_state(1, np.uint64)[0] >> 16)

    @property
    def files(self) -> list[str]:
        """What its folder will hold beside its plan."""
        equation = self.problem.equation
        wanted = {
            "allocation.csv": equation.book,
            "sensitivities.csv": self.options.sensitivities,
            "capital.csv": equation.capital,
            "capital_by_trade.csv": equation.has_capital_by_trade,
            "exposure.csv": equation.credit,
            "credit.csv": equation.credit,
            "decisions.csv": equation.has_choices,
        }
        further = ["profile.csv", "index.html", *(name for name, is_wanted in wanted.items() if is_wanted)]
        return study_files(self.options.runs, method(self.settings).trains, further)

    def to_plain(self) -> dict[str, Any]:
        return {
            "problem": self.problem.to_plain(),
            "solver": plain(self.settings),
            "options": plain(self.options),
        }

    @classmethod
    def from_plain(cls, data: Mapping[str, Any]) -> Job:
        problem = problem_from_plain(data["problem"])
        return cls(problem, stored_settings(data["solver"]), load_options(data["options"]))
