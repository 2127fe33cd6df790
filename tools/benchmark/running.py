"""Runs a command cold, in a fresh copy of a project, and measures it."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
DATA = ROOT / "integration-tests" / "data"
REDUZE = str(Path(sys.executable).with_name("reduze"))


class Cost(NamedTuple):
    """Seconds, and the peak memory of the largest process in MB. `status` is negative after a signal."""

    cpu: float
    wall: float
    memory: float
    status: int = 0
    output: str = ""

    def cells(self) -> list[str]:
        if self.status:
            return ["over the limit" if self.status == -signal.SIGKILL else "failed", "", ""]
        return [f"{self.cpu:.2f}", f"{self.wall:.2f}", f"{self.memory:.0f}"]


def measure(command: Sequence[object], folder: Path, limit: float = 1000) -> Cost:
    def cap() -> None:
        # A runaway must not take the machine with it.
        most = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") * 2 // 3
        resource.setrlimit(resource.RLIMIT_DATA, (most, most))

    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), cwd=folder, stdout=log, stderr=log, process_group=0, preexec_fn=cap
        )
        timer = threading.Timer(limit, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        timer.cancel()
        log.seek(0)
        output = log.read()
    if process.returncode > 0:
        print(output[-2000:], file=sys.stderr)
    return Cost(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss / 1024, process.returncode, output)


@contextmanager
def copy_of(project: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(shutil.copytree(project, Path(folder) / project.name))


def typical(command: Sequence[object], folder: Path, limit: float) -> Cost:
    """Short runs scatter most, so they get the median of five, each in a fresh copy."""
    with copy_of(folder) as fresh:
        costs = [measure(command, folder, limit)]
        for _ in range(4 * (costs[0].wall < 3 and not costs[0].status)):
            with copy_of(fresh) as other:
                costs.append(measure(command, other, limit))
    return sorted(costs)[len(costs) // 2]


def stages(folder: Path, job: str) -> dict[str, Cost]:
    """From a job's log."""
    lines = re.findall(r"stage (.*): (\S+) s wall, (\S+) s CPU, (\S+) MB", (folder / f"log/{job}.log").read_text())
    return {name: Cost(float(cpu), float(wall), float(memory)) for name, wall, cpu, memory in lines}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
