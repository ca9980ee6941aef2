"""Random captures with exact truth, from a renderer that shares no code with structlight."""

from .captures import Draw, draw
from .disturbances import DISTURBANCES

__all__ = ["DISTURBANCES", "Draw", "draw"]
