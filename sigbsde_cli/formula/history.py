"""What a formula remembers of the path."""

from dataclasses import dataclass

from .expr import Expr


@dataclass(frozen=True)
class Functional:
    """An integral or a running extreme along the path, carried as one more variable."""

    variable: Expr
    kind: str
    argument: Expr

    @property
    def name(self) -> str:
        return self.variable.value
