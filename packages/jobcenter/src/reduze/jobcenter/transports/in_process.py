"""Between the threads of one process."""

from queue import Empty, SimpleQueue

from reduze.jobcenter.messages import Message
from reduze.jobcenter.transports import Transport


class InProcess(Transport):
    def __init__(self, peers: "dict[str, InProcess] | None" = None) -> None:
        self._peers = {} if peers is None else peers
        self._inbox: SimpleQueue[tuple[str, Message] | None] = SimpleQueue()
        self.address = str(len(self._peers))
        self._peers[self.address] = self

    def sibling(self) -> "InProcess":
        return InProcess(self._peers)

    def send(self, address: str, message: Message) -> None:
        self._peers[address]._inbox.put((self.address, message))

    def receive(self, timeout: float) -> tuple[str, Message] | None:
        try:
            return self._inbox.get(timeout=timeout)
        except Empty:
            return None

    def wake(self) -> None:
        self._inbox.put(None)
