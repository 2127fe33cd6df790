"""The first process of a run without MPI starts further ones on its machine, and watches over them."""

import os
import resource
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from reduze.jobcenter.processes.message_thread import PATIENCE, MessageThread
from reduze.jobcenter.processes.serving import serve

if TYPE_CHECKING:
    import subprocess

_CODE = f"from {__name__} import main; main()"
# A process that stays stopped for so many seconds, while the run is not, is killed and replaced.
_STOPPED = 60
# File descriptors that a process needs apart from its peers, and the most that we ask for.
_OWN_FILES, _MOST_FILES = 32, 1 << 16
# The direct way to a peer takes two descriptors, and the way back a third.
_FILES_A_PEER = 3


def raise_file_limit() -> int:
    """Allow this process as many open files as the system lets it, and return how many of them are left for peers."""
    soft, hard = (_MOST_FILES if x == resource.RLIM_INFINITY else x for x in resource.getrlimit(resource.RLIMIT_NOFILE))
    if soft < (wanted := min(hard, _MOST_FILES)):
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
            soft = wanted
    return max(soft - _OWN_FILES, 0)


class LocalProcesses:
    """Local processes work for the center at `address`. Each holds the folder's `locks` and leads a process group."""

    def __init__(self, address: str, program: str, locks: Sequence[int], count: int) -> None:
        direct = _FILES_A_PEER * count <= raise_file_limit()
        self._command = [sys.executable, "-P", "-c", _CODE, address, program, "direct" if direct else "relayed"]
        self._locks, self._count = locks, count
        self._running: dict[int, subprocess.Popen[bytes]] = {}
        self._stopped_for: dict[int, int] = {}
        self._due = 0.0

    def start(self) -> None:
        """Start all processes."""
        for _ in range(self._count):
            self._start_one()

    def _start_one(self) -> None:
        import subprocess

        environment = os.environ | {"PYTHONPATH": os.pathsep.join(path or str(Path.cwd()) for path in sys.path)}
        process = subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, env=environment, pass_fds=self._locks, process_group=0
        )
        self._running[process.pid] = process

    def _end(self, pid: int) -> None:
        # The group holds whatever the process has started.
        with suppress(ProcessLookupError):
            os.killpg(pid, signal.SIGKILL)
        self._stopped_for.pop(pid, None)
        self._running.pop(pid).wait()

    def watch(self) -> None:
        """Clear away dead processes, and replace those that stay stopped. Call it often.

        A dead process is not replaced, since the usual cause is a lack of memory.
        """
        # Visits are counted instead of seconds, so that a suspension of the whole run counts as one.
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 1
        for pid in list(self._running):
            try:
                changed, status = os.waitpid(pid, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
            except ChildProcessError:
                changed, status = pid, 0
            if changed and os.WIFCONTINUED(status):
                self._stopped_for.pop(pid, None)
            elif changed and not os.WIFSTOPPED(status):
                self._end(pid)
            elif changed or pid in self._stopped_for:
                self._stopped_for[pid] = self._stopped_for.get(pid, 0) + 1
                if self._stopped_for[pid] > _STOPPED:
                    self._end(pid)
                    self._start_one()

    def close(self) -> None:
        """Kill all that still run. By now each has left, or has had its time, or has not yet joined."""
        for pid in list(self._running):
            self._end(pid)


def main() -> None:
    """Be a local process. The first process reports whatever goes wrong."""
    from reduze.jobcenter.transports.zeromq import ZeroMqClient

    address, program, route = sys.argv[1:]
    folder = Path(address.partition("://")[2]).parent
    if not folder.exists():
        return
    with ZeroMqClient(address, direct=route == "direct") as transport:
        thread = MessageThread(transport)

        def limit_life() -> None:
            # If the first process was killed, nobody else would end a task that does not return to Python.
            if thread.center_lost:
                thread.on_tick = lambda: None
                signal.alarm(int(PATIENCE))

        thread.on_tick = limit_life
        serve(thread, program, disposable=True)
    if thread.center_lost:
        with suppress(OSError):
            for path in folder.glob("center*"):
                path.unlink(missing_ok=True)
            folder.rmdir()
