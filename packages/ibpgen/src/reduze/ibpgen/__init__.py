"""Integral families, their sectors, and the identities among their integrals."""

from reduze.ibpgen.completion import complete
from reduze.ibpgen.configuration import Configuration
from reduze.ibpgen.crossings import Crossing
from reduze.ibpgen.derivatives import Derivative, Sum, lower_dimension
from reduze.ibpgen.errors import InputError, excerpt, unknown
from reduze.ibpgen.expressions import Expression, parse_expression
from reduze.ibpgen.families_file import read_sector_id
from reduze.ibpgen.family import Family
from reduze.ibpgen.integrals import Bound, Integral, Ordering, Sector, SeedRange, seeds
from reduze.ibpgen.kinematics import Kinematics, spell_momentum
from reduze.ibpgen.matchers import match_lines, sector_graph
from reduze.ibpgen.nodes import Node, read_yaml, read_yaml_documents
from reduze.ibpgen.presolving import presolved
from reduze.ibpgen.propagators import Propagator
from reduze.ibpgen.reading import make_configuration, read_configuration, read_global
from reduze.ibpgen.relations import Relation
from reduze.ibpgen.rows import Rows, identity_rows, relation_rows
from reduze.ibpgen.sector_map import MapOptions, SectorMap
from reduze.ibpgen.templates import Templates
from reduze.ibpgen.text import read_text

__all__ = [
    "Bound",
    "Configuration",
    "Crossing",
    "Derivative",
    "Expression",
    "Family",
    "InputError",
    "Integral",
    "Kinematics",
    "MapOptions",
    "Node",
    "Ordering",
    "Propagator",
    "Relation",
    "Rows",
    "Sector",
    "SectorMap",
    "SeedRange",
    "Sum",
    "Templates",
    "complete",
    "excerpt",
    "identity_rows",
    "lower_dimension",
    "make_configuration",
    "match_lines",
    "parse_expression",
    "presolved",
    "read_configuration",
    "read_global",
    "read_sector_id",
    "read_text",
    "read_yaml",
    "read_yaml_documents",
    "relation_rows",
    "sector_graph",
    "seeds",
    "spell_momentum",
    "unknown",
]
