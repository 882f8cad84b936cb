"""Loading matplotlib ahead of the first figure, in a process that does nothing else with it."""

import io

import matplotlib.artist


def warm_up() -> None:
    """The first figure of a process pays for its imports, its fonts and its backend."""
    matplotlib.artist.kwdoc = lambda artist: ""  # writing docstrings takes a third of the imports' time

    from . import figures

    with figures.drawing() as figure:
        figure.text(0, 0, "Y₀")
        figure.savefig(io.BytesIO(), format="png", dpi=20)
