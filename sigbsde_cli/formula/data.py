"""What a formula may ask of a problem's tables."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NoReturn

from ..arrays import Array
from ..errors import InputError
from .expr import Expr

SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "²": "**2", "³": "**3", "\n": " ", "\xa0": " "}
)


def as_label(text: str) -> str:
    """Without its letter case and spaces. A quoted text has been respelt with the rest of its formula."""
    plain = unicodedata.normalize("NFKC", text.translate(SPELLINGS)).casefold()
    return re.sub(r"\s", "", plain).replace("lambda__", "lambda")


class Data:
    """That of a problem without tables. A column goes by its name, as in `strike` or `market.spot`."""

    has_blanks = False

    def numbers(self, name: str) -> Expr | None:
        return None

    def texts(self, name: str, only_words: bool = False) -> Sequence[str] | None:
        """The cells of a column; with `only_words`, of one that holds no numbers or dates."""
        return None

    def surface(self, name: str) -> tuple[Array, Array, Array] | None:
        """A table's first column, its header, and the values between them."""
        return None

    def labellings(self, vector: Expr, name: str) -> list[Sequence[str]]:
        """The labels that this vector's components may have. `name` is its own, if it is written as one."""
        return []

    def as_times(self, expr: Expr) -> Expr:
        """Where only times can be meant."""
        return expr

    def as_knots(self, knots: Array, argument: Expr) -> Array:
        """Of a table that is read at this argument. If that is a time, they may be dates."""
        return knots

    def has_word(self, name: str, wanted: Sequence[str]) -> Any:
        """Which rows of a column can be compared with these texts."""
        return True

    def may_hold(self, name: str, text: str) -> bool:
        """Whether this is a word that a column is known to have, though no row may."""
        return False

    def place(self, i: int, size: int, name: str = "") -> str:
        """Where the component of a vector came from."""
        return f"entry {i}"

    def names(self) -> list[str]:
        return []

    def note(self, text: str) -> None:
        """For the user."""

    def refuse_blank(self, row: int | None) -> NoReturn:
        raise InputError("the value is missing.")
