"""Jobs, what is heard of them, and how they fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Job:
    """`options` are plain data. Files are relative to the run's folder, and `after` names other jobs.

    A job is complete when the jobs that it added are too; they may make its outputs. A `conditional` job is
    skipped if its outputs exist and no input was made in this run. `cost` is a guess in seconds.
    """

    name: str
    kind: str
    options: Mapping[str, Any] = field(default_factory=dict)
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    after: Sequence[str] = ()
    conditional: bool = False
    cost: float = 1.0


class Event(NamedTuple):
    """`time` counts seconds from the start of the run, and `process` from 0.

    kinds: queued (`done` of `total` jobs), started, finished, skipped, notice (`text`), progress (stage
    `text`, `done` of `total`), helping (a process became a worker of the job), idle, lost.
    """

    time: float
    kind: str
    job: str = ""
    process: int = 0
    text: str = ""
    done: int = 0
    total: int = 0


class QueueError(ValueError):
    """The run cannot start as it was asked for."""

    exit_status = 2


class JobError(RuntimeError):
    """A job failed or the run was stopped. `status` is the exception's `exit_status`, or else 1."""

    def __init__(self, job: str, cause: str, status: int = 1) -> None:
        self.job, self.cause, self.status = job, cause, status
        super().__init__(f"job {job}: {cause}" if job else cause)


class Stopped(BaseException):
    """Unwinds a job when the run ends early, so that it can save its state."""


def describe(error: BaseException) -> tuple[str, int]:
    """The cause and the exit status of an exception."""
    if isinstance(status := getattr(error, "exit_status", None), int):
        return str(error), status
    if isinstance(error, MemoryError):
        return "out of memory", 1
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error), 1
    return f"{type(error).__name__}: {error}", 1
