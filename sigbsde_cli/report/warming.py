"""Loading matplotlib ahead of the first figure, in a process that does nothing else with it."""

import io

from . import figures


def warm_up() -> None:
    """The first figure of a process pays for its imports, its fonts and its backend."""
    with figures.drawing() as figure:
        figure.text(0, 0, "Y₀")
        figure.savefig(io.BytesIO(), format="png", dpi=20)
