"""The job center: gives idle clients a job or an employer, and moves workers to where they help.

It only reacts to messages, so a simulation can drive it on a virtual clock.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from reduze.jobcenter import messages
from reduze.jobcenter.jobs import Event, Job, JobError, QueueError
from reduze.jobcenter.messages import Message, Send
from reduze.jobcenter.queue import Queue

# A manager gets workers until serving them takes the first share of its time, and loses some above the second.
_TARGET_LOAD, _SATURATED = 0.7, 0.9
_FIRST_WORKERS = 8
_ATTEMPTS = 3


@dataclass
class _Employer:
    workers: set[str] = field(default_factory=set)
    busy: float = 0
    # How many more it could use until its next report.
    room: int = 0


class Center:
    def __init__(
        self,
        jobs: Sequence[Job],
        folder: Path,
        processes: int,
        send: Send,
        observer: Callable[[Event], None],
        clock: Callable[[], float],
    ) -> None:
        self._welcome, self._send = messages.Welcome(str(folder), processes), send
        self._observer, self._clock = observer, clock
        self._numbers = {messages.CENTER: 0}
        self.clients: set[str] = set()
        self._idle: dict[bool, list[str]] = {True: [], False: []}
        self._managers: dict[str, str] = {}
        self._employers: dict[str, _Employer] = {}
        self._helps: dict[str, _Employer] = {}
        self._losses: Counter[str] = Counter()
        self.over = False
        self.error: BaseException | None = None
        self._queue = Queue(folder, lambda job: self._tell("skipped", job.name))
        self._queue.add(jobs)
        self._tell_count()

    @property
    def wants_clients(self) -> bool:
        return not self.over and bool(self._queue.ready or any(x.room for x in self._employers.values()))

    def _tell(self, kind: str, job: str = "", client: str = "", text: str = "", done: int = 0, total: int = 0) -> None:
        self._observer(Event(self._clock(), kind, job, self._numbers.get(client, 0), text, done, total))

    def _tell_count(self) -> None:
        self._tell("queued", done=self._queue.complete, total=len(self._queue))

    def stop(self, error: BaseException | None = None) -> None:
        if not self.over:
            self.over, self.error = True, error
            for client in self.clients:
                self._send(client, messages.Stop())

    def handle(self, client: str, message: Message) -> None:
        if isinstance(message, messages.Hello):
            self._numbers.setdefault(client, len(self._numbers))
            self.clients.add(client)
            self._send(client, messages.Stop() if self.over else self._welcome)
        elif client not in self.clients:
            return
        elif isinstance(message, messages.Gone):
            self.clients.remove(client)
        if not self.over:
            try:
                self._hear(client, message)
                self._assign()
            except (JobError, QueueError) as error:
                self.stop(error)

    def _hear(self, client: str, message: Message) -> None:
        match message:
            case messages.Idle():
                self._leave_employer(client)
                self._idle[message.can_manage].append(client)
            case messages.Report():
                self._tell(message.kind, self._managers.get(client, ""), client, *message[1:])
            case messages.Finished():
                self._tell("finished", self._managers[client], client)
                self._queue.finish(self._managers.pop(client), message.added)
                self._tell_count()
            case messages.Failed():
                raise JobError(*message)
            case messages.Load():
                self._balance(client, message)
            case messages.Closed():
                self._employers.pop(client, None)
            case messages.Gone():
                self._lose(client)

    def _leave_employer(self, client: str) -> None:
        if employer := self._helps.pop(client, None):
            employer.workers.remove(client)
            self._tell("idle", client=client)

    def _lose(self, client: str) -> None:
        self._leave_employer(client)
        self._employers.pop(client, None)
        self._idle = {kind: [other for other in idle if other != client] for kind, idle in self._idle.items()}
        job = self._managers.pop(client, None)
        self._tell("lost", job or "", client)
        if job is not None:
            self._losses[job] += 1
            if self._losses[job] == _ATTEMPTS:
                raise JobError(job, f"its process died {_ATTEMPTS} times, perhaps for lack of memory")
            self._queue.again(job)

    def _assign(self) -> None:
        # A job of its own keeps a client busier than another's tasks do.
        while self._queue.ready and self._idle[True]:
            client, job = self._idle[True].pop(0), self._queue.pop()
            self._managers[client] = job.name
            self._tell("started", job.name, client)
            self._send(client, messages.Manage(job))
        while idle := self._idle[False] or self._idle[True]:
            offers = [(len(x.workers), x.busy, name) for name, x in self._employers.items() if x.room]
            if not offers:
                break
            manager, client = min(offers)[2], idle.pop()
            employer = self._helps[client] = self._employers[manager]
            employer.workers.add(client)
            employer.room -= 1
            self._tell("helping", self._managers[manager], client)
            self._send(client, messages.Help(manager, self._managers[manager]))
        if not self._managers and not self._queue.ready:
            if waiting := self._queue.waiting():
                raise QueueError(f"these jobs wait for each other in a cycle: {', '.join(waiting)}")
            self.stop()

    def _balance(self, manager: str, load: messages.Load) -> None:
        employer = self._employers.setdefault(manager, _Employer())
        count, employer.busy, employer.room = len(employer.workers), load.busy, 0
        if load.work_waits and load.busy < _TARGET_LOAD:
            bearable = int(max(count, 1) * _TARGET_LOAD / max(load.busy, 1e-6))
            employer.room = max(1, min(bearable - count, max(_FIRST_WORKERS, count)))
        others = [other for other in self._employers.values() if other.room and other is not employer]
        leaving = self._queue.ready
        if others:
            useless = load.hungry + (count + 3) // 4 * (load.busy > _SATURATED)
            unfair = (count - min(len(other.workers) for other in others)) // 2
            leaving += min(sum(other.room for other in others), max(useless, unfair * (not self._idle[True])))
        if leaving and count:
            employer.room = 0
            self._send(manager, messages.Keep(max(count - leaving, 0)))
