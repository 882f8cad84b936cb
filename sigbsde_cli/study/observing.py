"""From a file or from columns to an evaluation."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from ..errors import within
from ..sheets.many_paths import from_many, has_many, read_arrays
from ..sheets.prices import Observed, Request, from_columns, read_prices
from ..solvers.own.solver import OwnValueFunction
from ..validation.result import Result
from .evaluation import Evaluation, columns_for, evaluate, within_span
from .own_evaluation import evaluate_own


def _observed(source: str | Path | Mapping[str, Any], request: Request) -> Observed:
    if isinstance(source, str | Path):
        path = Path(source).expanduser()
        if path.suffix.lower() != ".npz":
            return read_prices(path, request)
        source = read_arrays(path)
    return from_many(source, request) if has_many(source, request) else from_columns(source, request)


def evaluated(
    result: Result,
    source: str | Path | Mapping[str, Any],
    day_first: bool | None,
    columns: Mapping[str, str],
    origin: datetime | str | None,
) -> Evaluation:
    request = Request(columns_for(result), day_first, columns, origin)
    file = source if isinstance(source, str | Path) else ""
    with within(file):
        observed = within_span(result, _observed(source, request), f"{file}: " if file else "")
        if isinstance(result.value_function, OwnValueFunction):
            return evaluate_own(result.value_function, observed)
        return evaluate(result, observed)
