from ..problem.model import Equation
from .forward import Forward
from .grid import TimeGrid
from .source import Source
from .tracker import Channels


def source_for(equation: Equation, grid: TimeGrid, channels: Channels | None = None) -> Source:
    return Forward(equation, grid, channels=channels)
