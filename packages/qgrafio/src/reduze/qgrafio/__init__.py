"""QGRAF's diagrams: read them, match them to sectors, and compute their interferences."""

from pathlib import Path

from reduze.qgrafio.diagrams import Diagram, Field, select
from reduze.qgrafio.interference import Term, interfere
from reduze.qgrafio.matching import Match, Matcher, Part
from reduze.qgrafio.new_families import spell_families
from reduze.qgrafio.reading import read_diagrams
from reduze.qgrafio.rules import Projector, Rules, read_projector, read_rules

DATA = Path(__file__).parent / "data"
"""The style and the models for QGRAF, and the shipped rules."""

__all__ = [
    "DATA",
    "Diagram",
    "Field",
    "Match",
    "Matcher",
    "Part",
    "Projector",
    "Rules",
    "Term",
    "interfere",
    "read_diagrams",
    "read_projector",
    "read_rules",
    "select",
    "spell_families",
]
