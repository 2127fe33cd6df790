"""python -m tools.benchmark WHAT [PROBLEM ...] prints the tables of docs/performance.md."""

import argparse
from pathlib import Path

from tools.benchmark import reductions

BENCHMARKS = {f.__name__: f for f in (reductions.reduce, reductions.solvers)}

parser = argparse.ArgumentParser(
    description=__doc__,
    epilog="\n".join(f"{name:10}{f.__doc__}" for name, f in BENCHMARKS.items()),
    formatter_class=argparse.RawDescriptionHelpFormatter,
)
parser.add_argument("what", choices=BENCHMARKS)
parser.add_argument("problems", nargs="*", help="instead of the usual ones")
parser.add_argument("--method", default="auto")
parser.add_argument("--no-symmetries", action="store_true")
parser.add_argument("--stages", action="store_true")
parser.add_argument("--limit", type=float, default=1000, help="wall seconds for one run")
parser.add_argument("--save", type=Path, help="keep the CPU times of reduce, for plot")
arguments = parser.parse_intermixed_args()
BENCHMARKS[arguments.what](arguments)
