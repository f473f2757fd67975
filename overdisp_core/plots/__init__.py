"""The book's figure style. Results draw themselves, through their ``plot`` method."""

from .effects import group_effects
from .style import COLOURS, use_style

__all__ = ["COLOURS", "group_effects", "use_style"]
