"""From target integrals to a table: choose the seeds, select the equations, solve them."""

from reduze.app.engine.assembly import IntegralSystem
from reduze.app.engine.reduction import build_system, find_masters, reduce_integrals
from reduze.app.engine.seeding import FixedSeeds

__all__ = ["FixedSeeds", "IntegralSystem", "build_system", "find_masters", "reduce_integrals"]
