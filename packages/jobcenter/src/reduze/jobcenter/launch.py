"""Starts a run: finds out how the process was launched, and ends everything that it started."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from reduze.jobcenter import messages
from reduze.jobcenter.center import Center
from reduze.jobcenter.client import Client
from reduze.jobcenter.files import locked
from reduze.jobcenter.jobs import Event, Job, JobError, QueueError, Stopped
from reduze.jobcenter.messages import CENTER
from reduze.jobcenter.office import Office
from reduze.jobcenter.transports import Transport
from reduze.jobcenter.transports.in_process import InProcess

# Sizes and ranks, as MPICH, Open MPI and Slurm's srun set them.
_LAUNCHERS = (
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Seconds before further processes are worth their start, and seconds that they get to save their state.
_SMALL_RUN, _PATIENCE = 0.3, 5.0
# The office must not wait long for the interpreter while the main thread computes.
_SWITCH_INTERVAL = 2e-4


def _launched() -> tuple[int, int] | None:
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit():
            return int(os.environ[size]), int(os.environ.get(rank, "0"))
    return None


def is_first_process() -> bool:
    """False on all MPI ranks but the first, which should stay silent."""
    return not (_launched() or (1, 0))[1]


def run(
    jobs: Callable[[], Sequence[Job]],
    program: str,
    folder: Path,
    *,
    processes: int | None = None,
    observer: Callable[[Event], None] | None = None,
    listen: str | None = None,
    key_file: Path | None = None,
    threads: bool = False,
) -> bool:
    """Run all jobs, or raise JobError or QueueError. Gives False on all MPI ranks but the first.

    `jobs` is called once, with the folder locked. `program` is "module:factory" of a `Program`. Under an MPI
    launcher the ranks are the processes; otherwise up to `processes` start when there is work for them, or as
    many `threads`. With `listen`, such as tcp://host:port, those who have the `key_file` can `join`.
    `observer` is called from another thread.
    """
    size = (_launched() or (0, 0))[0]
    with ExitStack() as stack:
        transport: Transport = InProcess()
        if size > 1:
            from reduze.jobcenter.transports.mpi import Mpi

            transport = stack.enter_context(Mpi(size))
            if transport.address != CENTER:
                serve(Office(transport), program, leave_quietly=False)
                return False
        office, start = Office(transport), time.monotonic()
        count = size if size > 1 else processes or size or _cores()
        try:
            if listen and size > 1:
                raise QueueError("workers cannot join a run under MPI; start more ranks instead")
            lock = stack.enter_context(locked(folder))
            hear = observer or (lambda event: None)
            center = Center(
                jobs(),
                folder.resolve(),
                max(count, 2 * bool(listen)),
                office.send,
                hear,
                lambda: time.monotonic() - start,
            )
        except BaseException:
            for rank in range(1, size):
                transport.send(str(rank), messages.Stop())
            raise
        office.center = center
        center.clients.update(map(str, range(1, size)))
        if isinstance(transport, InProcess) and threads:
            for _ in range(count - 1):
                thread = threading.Thread(target=serve, args=(Office(transport.sibling()), program), daemon=True)
                thread.start()
                stack.callback(thread.join, _PATIENCE)
        elif size <= 1 and (count > 1 or listen):
            _add_processes(office, stack, program, count - 1, lock, listen, key_file)
        client = serve(office, program, leave_quietly=False)
        if center.clients and size > 1:
            print(center.error or office.error, file=sys.stderr, flush=True)
            transport.abort(getattr(center.error, "status", 1))
        if error := office.error or center.error:
            raise error from client.error
    return True


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _add_processes(
    office: Office, stack: ExitStack, program: str, count: int, lock: int, listen: str | None, key_file: Path | None
) -> None:
    due, late = time.monotonic() + _SMALL_RUN, stack.enter_context(ExitStack())

    def start() -> None:
        from reduze.jobcenter.children import children
        from reduze.jobcenter.transports.zeromq import ZeroMq

        office.on_tick = lambda: None
        office.transport = transport = late.enter_context(ZeroMq.center(listen, key_file))
        late.enter_context(children(count, [transport.endpoint, program, str(key_file if listen else "")], lock))

    def start_if_useful() -> None:
        if office.center and office.center.wants_clients and time.monotonic() > due:
            start()

    office.on_tick = start_if_useful
    if listen:
        start()


def join(address: str, program: str, key_file: Path | None = None) -> None:
    """Work for the run that listens at this address, until it ends or a signal arrives."""
    from reduze.jobcenter.transports.zeromq import ZeroMq

    with ZeroMq.client(address, key_file) as transport:
        office = Office(transport)
        client = serve(office, program)
    if office.error:
        raise office.error
    if office.center_lost:
        if client.welcome is None:
            raise QueueError(f"no run at {address} accepts this key; check the address and the key file")
        raise JobError("", f"the run at {address} has died")


def serve(office: Office, program: str, leave_quietly: bool = True) -> Client:
    """Be a client. A signal ends this process alone if it may `leave_quietly`, and else the whole run."""
    client, interval = Client(office, program), sys.getswitchinterval()
    with _signals(office, client, leave_quietly):
        sys.setswitchinterval(_SWITCH_INTERVAL)
        office.start()
        try:
            client.run()
        finally:
            if office.center and not client.error and sys.exception():
                office.send(CENTER, messages.Failed("", "the first process has ended", 1))
            office.close(_PATIENCE)
            sys.setswitchinterval(interval)
    return client


@contextmanager
def _signals(office: Office, client: Client, leave_quietly: bool) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: object) -> None:
        if not office.stopped:
            if not leave_quietly:
                cause = f"stopped by {signal.Signals(number).name}; run the same command again to resume"
                office.send(CENTER, messages.Failed("", cause, 128 + number))
            office.orders.put((CENTER, messages.Stop()))
        # Only once, so that the job can save its state in peace.
        if client.working:
            client.working, office.interrupted = False, True
            if not office.shielded:
                raise Stopped

    def interrupt() -> None:
        if client.working:
            signal.pthread_kill(main, signal.SIGTERM)

    main, office.on_stop = threading.get_ident(), interrupt
    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
