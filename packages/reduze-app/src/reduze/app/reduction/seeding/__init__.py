"""Laporta's algorithm leads from integrals to a linear system here: choose the seeds, and select the equations."""

from reduze.app.reduction.seeding.known_masters import KnownMasters
from reduze.app.reduction.seeding.seeds import FixedSeeds, layers_of
from reduze.app.reduction.seeding.selector import Selector, unique_sectors

__all__ = ["FixedSeeds", "KnownMasters", "Selector", "layers_of", "unique_sectors"]
