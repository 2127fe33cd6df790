"""The job types. A new one is a subclass of `base.JobType` and an entry here."""

from importlib import import_module

from reduze.app.jobs.base import JobType
from reduze.ibpgen import unknown

# Module and class by name; a module is imported only when one of its jobs is used.
_TYPES = {
    "setup_sector_mappings": "setup:Setup",
    "setup_sector_mappings_alt": "setup:SetupAlt",
    "verify_permutation_symmetries": "setup:VerifySymmetries",
    "reduce_integrals": "reduce:ReduceIntegrals",
    "reduce_sectors": "sectors:ReduceSectors",
    "select_reductions": "select:SelectReductions",
    "reduce_files": "reduce:ReduceFiles",
    "insert_reductions": "reduce:InsertReductions",
    "export": "export:Export",
    "compute_differential_equations": "diffeq:DifferentialEquations",
    "find_diagram_shifts": "matching:FindDiagramShifts",
    "compute_diagram_interferences": "interferences:Interferences",
    "print_masters": "info:PrintMasters",
    "print_sector_info": "info:PrintSectors",
    "print_reduction_info_sectors": "info:SectorReductionInfo",
    "print_reduction_info_file": "info:FileReductionInfo",
    "generate_seeds": "generate:GenerateSeeds",
    "generate_identities": "generate:GenerateIdentities",
    "collect_integrals": "files:CollectIntegrals",
    "apply_crossings": "files:ApplyCrossings",
    "normalize": "files:Normalize",
    "cat_files": "files:CatFiles",
    "sum_terms": "files:SumTerms",
    "kira2math": "kira:KiraToMathematica",
    "kira2form": "kira:KiraToForm",
    "kira2file": "kira:KiraToFile",
}
# Jobs that other jobs and commands make. Their names hold a blank.
_INTERNAL = {
    "reduce sector": "sectors:ReduceSector",
    "reduce selection": "kira:ReduceSelection",
    "interfere pair": "interferences:Pair",
    "sum pairs": "interferences:Total",
    "check project": "check:Check",
    "write report": "report:Report",
}


def job_names() -> list[str]:
    return list(_TYPES)


def job_type(name: str) -> type[JobType]:
    if name not in _TYPES and name not in _INTERNAL:
        raise unknown("job type", name, _TYPES)
    module, _, attribute = (_TYPES | _INTERNAL)[name].partition(":")
    found: type[JobType] = getattr(import_module(f"reduze.app.jobs.{module}"), attribute)
    return found
