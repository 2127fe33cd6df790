"""The protocol. Messages are typed data; nothing that arrives is ever executed or unpickled."""

from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from reduze.jobcenter.jobs import Job

# The address of the first process, which holds the job center.
CENTER = "0"


class Hello(NamedTuple):
    """Client to center: I have joined."""


class Welcome(NamedTuple):
    """Center to client."""

    folder: str
    processes: int


class Idle(NamedTuple):
    """Client to center. A client that cannot see the folder can only be a worker."""

    can_manage: bool = True


class Manage(NamedTuple):
    """Center to client."""

    job: Job


class Report(NamedTuple):
    """Manager to center: a notice or progress."""

    kind: str
    text: str
    done: int = 0
    total: int = 0


class Finished(NamedTuple):
    """Manager to center."""

    added: list[Job]


class Failed(NamedTuple):
    """Any client to center."""

    job: str
    cause: str
    status: int


class Load(NamedTuple):
    """Employer to center, at intervals; the first one registers it.

    `busy` is the share of its time that serving takes, and `hungry` counts workers without a task.
    """

    busy: float
    hungry: int
    work_waits: bool


class Closed(NamedTuple):
    """Employer to center: all tasks are done."""


class Keep(NamedTuple):
    """Center to employer: let all but so many workers go."""

    workers: int


class Help(NamedTuple):
    """Center to client: work for this manager."""

    manager: str
    job: str


class Pull(NamedTuple):
    """Worker to manager: I am ready for tasks."""


class Setup(NamedTuple):
    """Manager to worker: what all tasks share."""

    data: bytes


class Task(NamedTuple):
    """Manager to worker."""

    ticket: int
    data: bytes


class Result(NamedTuple):
    """Worker to manager. It also asks for the next task."""

    ticket: int
    seconds: float
    data: bytes


class Dismiss(NamedTuple):
    """Manager to worker: go back to the center."""


class Stop(NamedTuple):
    """Center to client: the run is over."""


class Gone(NamedTuple):
    """The sender has left, or the transport has lost it."""


Message = (
    Hello | Welcome | Idle | Manage | Report | Finished | Failed | Load | Closed | Keep | Help
    | Pull | Setup | Task | Result | Dismiss | Stop | Gone
)  # fmt: skip
Send = Callable[[str, Message], None]

_KINDS: tuple[Any, ...] = get_args(Message)


def encode(message: Message) -> tuple[bytes, bytes]:
    """A head and a body. The body travels as it is, so its size has no limit."""
    from msgspec import msgpack

    head, body = (
        (message._replace(data=b""), message.data) if isinstance(message, Setup | Task | Result) else (message, b"")
    )
    return bytes([_KINDS.index(type(message))]) + msgpack.encode(head), body


def decode(head: bytes, body: bytes) -> Message:
    from msgspec import msgpack

    message: Message = msgpack.decode(head[1:], type=_KINDS[head[0]])
    return message._replace(data=body) if isinstance(message, Setup | Task | Result) else message
