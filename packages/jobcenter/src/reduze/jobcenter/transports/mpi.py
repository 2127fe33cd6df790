"""Between MPI ranks. A blocking receive would spin a core, so this one looks and sleeps."""

import struct
import time
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from reduze.jobcenter.jobs import QueueError
from reduze.jobcenter.messages import Message, decode, encode
from reduze.jobcenter.transports import Transport

# A count in MPI is a 32-bit number, so a long body follows its head in parts.
_PART, _SHORT = 1 << 30, 1 << 12
_HEAD, _BODY = 1, 2
_LENGTHS = struct.Struct("<QQ")
_SHORTEST_PAUSE, _LONGEST_PAUSE = 2e-4, 4e-3


class Mpi(Transport):
    def __init__(self, size: int) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            cause = f"an MPI launcher started this run, but mpi4py does not load ({str(error).splitlines()[0]})"
            raise QueueError(f"{cause}; install mpi4py for this MPI, or run without the launcher") from None
        if MPI.COMM_WORLD.size != size:
            cause = f"the launcher started {size} processes, but MPI sees {MPI.COMM_WORLD.size}"
            raise QueueError(f"{cause}; use the launcher of the MPI that mpi4py loads")
        # A communicator of its own keeps late messages away from the next run.
        self._mpi, self._world = MPI, MPI.COMM_WORLD.Dup()
        self.address = str(self._world.rank)
        self._sending: list[Any] = []
        self._alarm: SimpleQueue[None] = SimpleQueue()
        self._active = time.monotonic()

    def send(self, address: str, message: Message) -> None:
        head, body = encode(message)
        first = _LENGTHS.pack(len(head), len(body)) + head + (body if len(body) <= _SHORT else b"")
        self._sending.append(self._world.Issend(first, int(address), _HEAD))
        for start in range(0, len(body) if len(body) > _SHORT else 0, _PART):
            self._sending.append(self._world.Isend(memoryview(body)[start : start + _PART], int(address), _BODY))
        self._active = time.monotonic()

    def _look(self) -> tuple[str, Message] | None:
        if self._sending:
            self._mpi.Request.Testsome(self._sending)
            self._sending = [request for request in self._sending if request]
        status = self._mpi.Status()
        if not self._world.Iprobe(self._mpi.ANY_SOURCE, _HEAD, status):
            return None
        first = bytearray(status.Get_count())
        self._world.Recv(first, status.source, _HEAD)
        length, size = _LENGTHS.unpack_from(first)
        head, body = first[_LENGTHS.size : _LENGTHS.size + length], first[_LENGTHS.size + length :]
        if size > _SHORT:
            body = bytearray(size)
            for start in range(0, size, _PART):
                self._world.Recv(memoryview(body)[start : start + _PART], status.source, _BODY)
        self._active = time.monotonic()
        return str(status.source), decode(bytes(head), bytes(body))

    def receive(self, timeout: float) -> tuple[str, Message] | None:
        deadline = time.monotonic() + timeout
        # A probe may only make progress on a message that the next one finds.
        while not (received := self._look() or self._look()) and (now := time.monotonic()) < deadline:
            with suppress(Empty):
                return self._alarm.get(timeout=min(max((now - self._active) / 4, _SHORTEST_PAUSE), _LONGEST_PAUSE))
        return received

    def wake(self) -> None:
        self._alarm.put(None)

    def close(self) -> None:
        # MPI ends only when every message is received, so all go on listening until no rank has one left.
        while self._sending:
            self.receive(_SHORTEST_PAUSE)
        barrier = self._world.Ibarrier()
        while not barrier.Test():
            self.receive(_LONGEST_PAUSE)
        self._world.Free()

    def abort(self, status: int) -> None:
        self._world.Abort(status)
