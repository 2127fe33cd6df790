"""Checkpoints in SQLite."""


class StoreError(OSError):
    pass


class Store:
    def get(self, key: str) -> bytes | None:
        raise NotImplementedError
