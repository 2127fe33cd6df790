"""Outputs that appear whole, and the lock on a folder."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from reduze.jobcenter.jobs import QueueError

# The processes of a killed run need a moment to notice.
_PATIENCE = 3.0


@contextmanager
def atomic(path: Path, tag: str) -> Iterator[BinaryIO]:
    """The file replaces `path` only if the block ends well. Writers at one time need different tags."""
    path = Path(os.path.realpath(path))
    if path.exists() and not path.is_file():
        with path.open("wb") as file:
            yield file
        return
    # The name repeats from run to run, so what a killed one left behind does not pile up.
    partial = path.with_name(f".{path.name[:200]}.{tag}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except BaseException as error:
        if partial.exists():
            partial.unlink()
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, f"cannot write the file ({error.strerror})", str(path)) from None
        raise


@contextmanager
def locked(folder: Path) -> Iterator[int]:
    """Keeps other runs out, for as long as any process holds the descriptor."""
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise QueueError(f"{folder}: cannot open the folder ({error.strerror})") from None
    try:
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise QueueError(f"another run is at work in {folder}; wait for it, or copy the folder") from None
                time.sleep(0.05)
            except OSError as error:
                # Network file systems lock only files that are open for writing, and some lock nothing.
                if error.errno != errno.EBADF:
                    break
                descriptor, before = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT), descriptor
                os.close(before)
        yield descriptor
    finally:
        os.close(descriptor)
