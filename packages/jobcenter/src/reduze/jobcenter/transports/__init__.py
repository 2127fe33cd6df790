"""The one interface under the protocol."""

import os
from abc import ABC, abstractmethod
from typing import Self

from reduze.jobcenter.messages import Message


class Transport(ABC):
    """Messages between two addresses arrive in order. One thread sends and receives."""

    address: str

    @abstractmethod
    def send(self, address: str, message: Message) -> None:
        """Never waits for the receiver."""

    @abstractmethod
    def receive(self, timeout: float) -> tuple[str, Message] | None:
        """A sender and its message, without spinning. A peer that is known to be dead seems to send `Gone`."""

    @abstractmethod
    def wake(self) -> None:
        """From any thread: end the current or the next wait in `receive`."""

    def close(self) -> None:  # noqa: B027 - not every transport holds something
        """Deliver what is left, as far as that is possible."""

    def abort(self, status: int) -> None:
        """End the run now."""
        os._exit(status)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
