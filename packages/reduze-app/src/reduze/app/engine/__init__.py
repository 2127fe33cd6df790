"""From integrals to a linear system: choose the seeds, select the equations, number the unknowns."""

from reduze.app.engine.hidden import unique_sectors
from reduze.app.engine.seeding import FixedSeeds
from reduze.app.engine.selector import Selector
from reduze.app.engine.systems import IntegralSystem, Services, integrals_in

__all__ = ["FixedSeeds", "IntegralSystem", "Selector", "Services", "integrals_in", "unique_sectors"]
