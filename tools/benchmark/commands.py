"""Commands other than reduce, and runs on two cores."""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tools.benchmark.reductions import REDUCE, problem
from tools.benchmark.running import DATA, REDUZE, copy_of, head, measure, row

MPIEXEC = Path(sys.executable).with_name("mpiexec")


def diffeq(options: Namespace) -> None:
    """reduze diffeq -j 1."""
    head("problem", "CPU s", "wall s", "MB")
    for name in options.problems or ("dbox", "xbox", "ttbar_a", "ttbar_x", "ttbar_b"):
        with copy_of(problem(name)) as folder:
            row(name, *measure([REDUZE, "diffeq", "-o", "out.m", "-j", 1], folder, options.limit).cells())


@contextmanager
def heavy_quarks() -> Iterator[Path]:
    """A project with the kinematics of the gg_QQ diagrams, and no family."""
    text = (problem("ttbar_a") / "config/kinematics.yaml").read_text()
    with tempfile.TemporaryDirectory() as name:
        Path(name, "config").mkdir()
        text = text.replace("[m2, 2]", "[m, 1]").replace("one: m2", "one: m").replace("m2", "m^2")
        Path(name, "config/kinematics.yaml").write_text(text)
        yield Path(name)


def diagrams(options: Namespace) -> None:
    """From QGRAF's files and the kinematics alone, with -j 2."""
    tree, loop, two = (DATA / f"diagrams/gg_QQ/{k}loop/diagrams.yaml" for k in range(3))
    head("task", "CPU s", "wall s", "MB")
    for title, command in {
        "matching 789 two-loop gg → QQ̄ diagrams": ["match", two, "--new-families", "-o", "out.yaml"],
        "the two-loop form factor": ["example", "formfactor"],
        "one-loop gg → QQ̄": ["interfere", tree, loop, "--rules", "qcd", "-o", "out.m"],
    }.items():
        with heavy_quarks() as folder:
            row(title, *measure([REDUZE, *command, "-j", 2], folder, options.limit).cells())


def parallel(options: Namespace) -> None:
    """Wall seconds on one core and on two, and the load of an idle rank. Give problems as NAME:METHOD."""
    head("problem", "solver", "one core", "ZeroMQ", "speed-up", "MPI", "speed-up")
    for entry in options.problems or ("pentabox:modular", "xbox2l2m:modular", "diamond3l:exact", "box1l:exact"):
        name, method = entry.split(":")
        command, walls = [*REDUCE, "--method", method], []
        for launch in ([*command, "-j", 1], [*command, "-j", 2], [MPIEXEC, "-n", 2, *command]):
            with copy_of(problem(name)) as folder:
                walls.append(measure(launch, folder, options.limit).wall)
        row(
            name,
            method,
            f"{walls[0]:.1f}",
            *(x for wall in walls[1:] for x in (f"{wall:.1f}", f"{walls[0] / wall:.2f}")),
        )
    with tempfile.TemporaryDirectory() as name:
        # Both ranks wait while the one job sleeps. The difference of two such runs leaves out the start-up.
        costs = []
        for seconds in (1, 11):
            Path(name, "idle.py").write_text(_IDLE.format(seconds=seconds))
            costs.append(measure([MPIEXEC, "-n", 2, sys.executable, "idle.py"], Path(name)))
    print(
        f"\nAn idle MPI rank takes {(costs[1].cpu - costs[0].cpu) / (costs[1].wall - costs[0].wall) / 2:.1%} of a core."
    )


_IDLE = """
import pathlib, time
from reduze import jobcenter
class Program:
    def __init__(self, folder): pass
    def run(self, job, context): time.sleep({seconds})
jobcenter.run(lambda: [jobcenter.Job("sleep", "")], "__main__:Program", pathlib.Path())
"""
