"""Sparse linear systems over rational functions, solved modulo primes or exactly, and verified."""

from reduze.sparsesolve.coefficients import Coefficients
from reduze.sparsesolve.echelon import Echelon, Reduced
from reduze.sparsesolve.probe import Probe
from reduze.sparsesolve.rational import RationalFunction, factorize
from reduze.sparsesolve.solution import Solution
from reduze.sparsesolve.solver import Method, TooLarge, make_worker, solve
from reduze.sparsesolve.spelling import Spelling, Unit
from reduze.sparsesolve.store import Store, StoreError
from reduze.sparsesolve.system import System
from reduze.sparsesolve.tape import Tape
from reduze.sparsesolve.tasks import Distribute, Progress, TaskSource

__all__ = [
    "Coefficients",
    "Distribute",
    "Echelon",
    "Method",
    "Probe",
    "Progress",
    "RationalFunction",
    "Reduced",
    "Solution",
    "Spelling",
    "Store",
    "StoreError",
    "System",
    "Tape",
    "TaskSource",
    "TooLarge",
    "Unit",
    "factorize",
    "make_worker",
    "solve",
]
