"""The key `correlation`, as the matrix that makes the states' motions out of independent ones."""

import math
import re
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, within
from .inputs import Inputs
from .reader import Reader

_SLACK = 1e-8


def read_mixing(reader: Reader, inputs: Inputs, value: Any, shared: int, noise: int) -> Array:
    own = noise - shared
    if isinstance(value, str) and (re.search(r"\.[A-Za-z]\w*$", value) or "correlation" in inputs.kept):
        given = inputs.correlation(value)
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
