"""The key `correlation`, as the matrix that makes the states' motions out of independent ones."""

import math
import re
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, within
from ..formula.expr import ONE, Expr
from ..sheets.matrix import Matrix
from ..sheets.sheet import folded
from .inputs import Inputs
from .reader import Reader

_SLACK = 1e-8


def formulas_of(reader: Reader, value: Any, motions: int) -> list[list[Expr]] | None:
    """Its entries, if any of them is no constant."""
    if isinstance(value, dict) or _is_file(value):
        return None
    rows = _listed(reader, value, motions) if isinstance(value, list) else _uniform(reader, value, motions)
    return rows if any(x.names for row in rows for x in row) else None


def _listed(reader: Reader, rows: list[Any], motions: int) -> list[list[Expr]]:
    if not all(isinstance(row, list) and len(row) == motions == len(rows) for row in rows):
        return []
    return [[reader.formula("correlation", x).expr for x in row] for row in rows]


def _uniform(reader: Reader, value: Any, motions: int) -> list[list[Expr]]:
    one = reader.formula("correlation", value).expr
    return [[ONE if i == j else one for j in range(motions)] for i in range(motions)] if one.names else []


def _is_file(value: Any) -> bool:
    return isinstance(value, str) and bool(re.search(r"\.[A-Za-z]\w*$", value))


def read_mixing(reader: Reader, inputs: Inputs, value: Any, shared: int, motions: list[list[str]]) -> Array:
    """`motions` holds the names of each Brownian motion of a state's own."""
    own = len(motions)
    noise = shared + len(motions)
    is_file = _is_file(value) or (isinstance(value, str) and "correlation" in inputs.kept)
    if is_file or isinstance(value, dict):
        matrix = inputs.correlation(value)
        place = f"correlation: {value if is_file else value.get('file')}"
        with within(place):
            given, notes = _matched(matrix, motions)
        reader.notes += [f"{place}: {note}" for note in notes]
    elif isinstance(value, list):
        rows = [np.ravel(reader.constants("correlation", row).value) for row in value]
        if len(lengths := set(map(len, rows))) != 1:
            raise InputError(f"correlation: the rows differ in length ({brief(sorted(lengths))}).")
        given = np.array(rows)
    else:
        given = np.where(np.eye(own), 1.0, reader.constant("correlation", value).value)
    with within("correlation"):
        if own < 2:
            raise InputError("it needs two states or components with Brownian motions of their own.")
        if given.shape != (own, own):
            raise InputError(
                f"expected {own} rows of {own} numbers, one for each state's own Brownian motion; "
                f"got {len(given)} of {given.shape[1]}."
            )
        _require_possible(given)
    mixing = np.eye(noise)
    lower = lower_factor((given + given.T) / 2)
    mixing[shared:, shared:] = lower / np.linalg.norm(lower, axis=1, keepdims=True)
    return mixing


def _matched(matrix: Matrix, motions: list[list[str]]) -> tuple[Array, list[str]]:
    """In the order of the states, and notes."""
    values, labels = matrix
    if not labels or values.shape != (len(labels), len(labels)):
        return values, []
    exact, loose = ({read(label): i for i, label in enumerate(labels)} for read in (str, folded))
    places = [
        next(
            (exact[x] for x in names if x in exact),
            next((loose[x] for x in map(folded, names) if x in loose), -1),
        )
        for names in motions
    ]
    if max(places, default=-1) < 0:
        return values, [
            f"none of its labels, {brief(', '.join(labels))}, names a state, so its order counts."
        ]
    if -1 in places:
        raise InputError(
            f"only some of its labels name states: it has none for '{motions[places.index(-1)][0]}', but "
            f"{brief(', '.join(labels))}."
        )
    if len(set(places)) < len(places) or len(exact) < len(labels):
        raise InputError("its labels must each name one state, once.")
    notes = [f"{len(labels) - len(places)} of its labels name no state, and are passed over."]
    return values[np.ix_(places, places)], notes if len(labels) > len(places) else []


def _require_possible(given: Array) -> None:
    for wrong, cause in (
        (np.diag(np.abs(given.diagonal() - 1) > _SLACK), "but the diagonal must be 1"),
        (np.abs(given) > 1 + _SLACK, "outside -1 to 1"),
        (np.abs(given - given.T) > _SLACK, "and its mirror image is not: the matrix is not symmetric"),
    ):
        for i, j in np.argwhere(wrong)[:1]:
            raise InputError(f"row {i + 1}, column {j + 1} is {given[i, j]:g}, {cause}.")
    values, vectors = np.linalg.eigh(given)
    if values[0] < -_SLACK * len(given):
        rows = ", ".join(str(i + 1) for i in sorted(np.argsort(-np.abs(vectors[:, 0]))[:3]))
        raise InputError(
            f"these correlations are not possible together: the matrix is not positive semidefinite "
            f"(an eigenvalue is {values[0]:.3g}). Look at the rows {rows}."
        )


def lower_factor(matrix: Array) -> Array:
    """Cholesky's, with a zero column for a motion that the earlier ones determine."""
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > _SLACK:
            lower[j:, j] = column / math.sqrt(column[0])
    return lower
