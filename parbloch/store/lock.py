"""A lock on a file that ends with its process, however that ends."""

import errno
import fcntl
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
_HEARTBEAT_SECONDS = 10
_EXPIRY_SECONDS = 120


class Lock:
    """Uses flock. Where the file system lacks that, each holder keeps renewing a lease file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None
        self._lease: tuple[Path, threading.Event] | None = None

    def acquire(self, shared: bool = False) -> bool:
        """Take the lock without waiting, after letting go of any held before."""
        self.release()
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(self._descriptor, mode | fcntl.LOCK_NB)
        except OSError as error:
            self.release()
            if error.errno in _NO_FLOCK:
                return self._take_lease(shared)
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            raise
        return True

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        if self._lease is not None:
            lease, ended = self._lease
            ended.set()
            with suppress(OSError):
                lease.unlink()
        self._descriptor = self._lease = None

    def _take_lease(self, shared: bool) -> bool:
        # Write our lease before looking for others, so that two jobs cannot both miss each other.
        mode = "shared" if shared else "exclusive"
        holder = f"{mode}@{os.getpid()}@{secrets.token_hex(4)}@{socket.gethostname()}"
        lease, ended = self._path.with_name(f"{self._path.name}@{holder}"), threading.Event()
        lease.touch()
        self._lease = lease, ended
        # The file system's clock, which is the same for all hosts.
        now = lease.stat().st_mtime
        rivals = self._path.parent.glob(f"{self._path.name}@{'exclusive' if shared else '*'}@*")
        if any(rival != lease and _is_live(rival, now) for rival in rivals):
            self.release()
            return False
        threading.Thread(target=_renew, args=self._lease, daemon=True).start()
        return True


def wait_for(lock: Lock) -> bool:
    """Wait for a briefly held lock, for as long as a dead holder's lease could last."""
    deadline = time.monotonic() + _EXPIRY_SECONDS + _HEARTBEAT_SECONDS
    while not lock.acquire():
        if time.monotonic() > deadline:
            return False
        time.sleep((1 + secrets.randbelow(100)) / 1000)
    return True


def _renew(lease: Path, ended: threading.Event) -> None:
    while not ended.wait(_HEARTBEAT_SECONDS):
        with suppress(OSError):
            os.utime(lease)


def _is_live(lease: Path, now: float) -> bool:
    """Whether the holder still runs. The lease of one that does not is removed."""
    _, _, process, _, host = lease.name.split("@", 4)
    try:
        if host == socket.gethostname():
            with suppress(PermissionError):
                os.kill(int(process), 0)
            return True
        if now - lease.stat().st_mtime < _EXPIRY_SECONDS:
            return True
    except (ProcessLookupError, FileNotFoundError):
        pass
    lease.unlink(missing_ok=True)
    return False
