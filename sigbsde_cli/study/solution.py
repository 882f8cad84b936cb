"""A fitted solution: what `solve` returns and solution.npz holds."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import own_code
from ..arrays import Array
from ..errors import InputError
from ..packing import group
from ..paths.grid import TimeGrid, even_grid
from ..solvers.method import method
from ..store import storage
from ..validation.confidence import NORMAL_95
from ..validation.result import Result, Training
from .hedged import restored_holdings, stored_holdings
from .iterated import restored_feedback, stored_feedback
from .job import Job
from .nested import restored_values, stored_values
from .profile import profile_columns

if TYPE_CHECKING:
    from .evaluation import Evaluation

_FIGURES = ("y0", "z0", "y0_error", "y0_sampling_error", "erl2", "warnings", "details")


@dataclass(frozen=True)
class Solution:
    """Y and Z as functions of time and the path so far. Make one with `solve` or `load_solution`.

    A table is a mapping from the names of its columns to lists, which `pandas.DataFrame` takes as it is.

    Examples:
        >>> solution = solve("entropic", M=512, N=8)
        >>> round(solution.profile["mean"][0], 3), len(solution.profile["t"])
        (0.15, 9)
    """

    y0: float
    """The risk today."""
    z0: Array
    """[noise]: its exposure to each Brownian motion."""
    y0_error: float | None
    """A 95% bound on the whole error of y0. Solvers other than `sig` give it only with a tolerance."""
    y0_sampling_error: float | None
    """A 95% bound on its sampling error alone, where one run can tell."""
    erl2: float | None
    """The relative L² error of Y along paths, where the solution is known."""
    warnings: list[str]
    """Read them, since nothing is printed."""
    details: dict[str, Any] = field(repr=False)
    """The settings, the features and the checks on out-of-sample paths, named as in summary.json."""
    _job: Job = field(repr=False)
    _result: Result = field(repr=False)
    _profile: Array = field(repr=False)

    @property
    def trust(self) -> str | None:
        """`sound`, `rough` or `unreliable`; None without an error bar, and before format 3."""
        return self.details.get("trust")

    @property
    def z0_error(self) -> Array | None:
        """[noise]: a 95% bound on the error of each entry of `z0`. Only `sig` gives it, from format 4 on."""
        found = self.details.get("z0_error")
        return None if found is None else np.array(found, float)

    @property
    def allocation(self) -> dict[str, list[Any]] | None:
        """For a book, the columns of allocation.csv."""
        return self.details.get("allocation")

    @property
    def sensitivities(self) -> dict[str, list[Any]] | None:
        """If they were asked for, the columns of sensitivities.csv."""
        return self.details.get("sensitivities")

    @property
    def capital(self) -> dict[str, list[Any]] | None:
        """If the problem asks for it, the columns of capital.csv."""
        return self.details.get("capital")

    @property
    def capital_by_trade(self) -> dict[str, list[Any]] | None:
        """With `capital`, for a book whose measure adds over trades, the columns of capital_by_trade.csv."""
        return self.details.get("capital_by_trade")

    @property
    def exposure(self) -> dict[str, list[Any]] | None:
        """With `credit`, the columns of exposure.csv."""
        return self.details.get("exposure")

    @property
    def credit(self) -> dict[str, list[Any]] | None:
        """With `credit`, the columns of credit.csv."""
        return self.details.get("credit")

    @property
    def decisions(self) -> dict[str, list[Any]] | None:
        """Where anyone chooses or exercises, the columns of decisions.csv."""
        return self.details.get("decisions")

    @property
    def profile(self) -> dict[str, list[Any]] | None:
        """The columns of profile.csv; None for a solution of format 1."""
        result = self._result
        return (
            profile_columns(result.equation, result.grid.times, self._profile) if self._profile.size else None
        )

    def evaluate(
        self,
        path: str | Path | Mapping[str, ArrayLike],
        *,
        day_first: bool | None = None,
        columns: Mapping[str, str] | None = None,
        start: Any = None,
    ) -> Evaluation:
        """Y, Z and the hedge along a path: a CSV, xlsx or npz file, or a mapping of columns.

        One path has `t` [row] and each state [row], or [row, component]. It gives `y` [row] and `z`
        [row, noise]. States of the shape [path, row] are many paths, and give `y` [path, row].
        With one number as `t`, states of the shape [point] are a mesh, and give `y` [point, 1].

        `day_first` says how to read dates such as 03/04/2025 where the file leaves that open. `columns` says
        which column a state is, as in {"s": "PX_LAST"}, and `start` is the date of t = 0.

        Examples:
            >>> solution = solve("entropic", M=512, N=8)
            >>> solution.evaluate({"t": [0, 0.5], "x": [0, 0.3]}).y.round(3)
            array([ 0.15 , -0.225])
            >>> solution.evaluate({"t": 0.5, "x": [-0.2, 0, 0.2]}).y.shape
            (3, 1)
        """
        from .observing import evaluated

        origin = self._result.equation.today if start is None else str(start)
        with np.errstate(all="ignore"):
            return evaluated(self._result, path, day_first, columns or {}, origin)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_arrays, (to_arrays(self),)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a file that `load_solution` and `sigbsde evaluate` read.

        Examples:
            >>> solve("entropic", M=512, N=8).save("kept.npz", overwrite=True)
        """
        if Path(path).exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
        storage.write_arrays(Path(path), to_arrays(self))


def make_solution(job: Job, result: Result, record: Mapping[str, Any], profile: Array) -> Solution:
    sampling = None if record["standard_error"] is None else NORMAL_95 * record["standard_error"]
    warnings = job.problem.notes + record["warnings"]
    return Solution(
        result.y0,
        result.z0,
        record["y0_error"],
        sampling,
        record["erl2"],
        warnings,
        record["details"],
        job,
        result,
        profile,
    )


def to_arrays(solution: Solution) -> dict[str, Array]:
    meta = {"job": solution._job.to_plain(), **{key: getattr(solution, key) for key in _FIGURES}}
    return {
        "format_version": np.array(storage.FORMAT_VERSION),
        "profile": solution._profile,
        "times": solution._result.grid.times,
        "meta": np.array(storage.json_text(meta)),
        **{f"fit.{name}": values for name, values in solution._result.value_function.arrays().items()},
        **stored_values(solution._result),
        **stored_feedback(solution._result.equation),
        **stored_holdings(solution._result),
        **{f"seen.{name}": values for name, values in solution._result.training.seen.items()},
    }


def load_solution(path: str | Path, *, code: Sequence[str | Path] = ()) -> Solution:
    """Open a run's folder, or a file that `Solution.save` wrote.

    It imports nothing, unless `code` names the .py files of its solver or problem, which `evaluate` may need.

    Examples:
        >>> solve("entropic", M=512, N=8).save("entropic.npz")
        >>> round(load_solution("entropic.npz").y0, 3)
        0.15
    """
    for source in code:
        own_code.allow_also(source)
    path = Path(path).expanduser()
    if (path / "sweep.json").exists():
        raise InputError(f"{path} holds a sweep. Give one of its numbered folders, such as {path / '0'}.")
    if path.is_dir() and not (path := path / "solution.npz").exists():
        raise InputError(f"{path.parent} holds no solution.npz. Give the folder of a run that ended well.")
    arrays = storage.read_arrays(path)

    with storage.reading(path):
        storage.require_known_format(path, int(arrays["format_version"]))
        return from_arrays(arrays)


def from_arrays(arrays: Mapping[str, Array]) -> Solution:

    meta = json.loads(str(arrays["meta"]))
    job = Job.from_plain(meta["job"])
    equation = restored_holdings(
        restored_values(restored_feedback(job.problem.equation, arrays), arrays), arrays
    )
    grid = TimeGrid(equation, arrays["times"]) if "times" in arrays else even_grid(equation, job.settings.N)
    value_function = method(job.settings).restore(equation, job.settings, grid, group(arrays, "fit."))
    result = Result(value_function, meta["y0"], np.array(meta["z0"]), Training(group(arrays, "seen.")))
    figures: dict[str, Any] = {key: meta[key] for key in _FIGURES} | {"z0": result.z0}
    return Solution(**figures, _job=job, _result=result, _profile=arrays.get("profile", np.empty((0, 0))))
