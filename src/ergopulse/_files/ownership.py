"""One owner at a time for a folder, by a lock that the system frees when its process dies."""

import os
import socket
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ergopulse._errors import InputError
from ergopulse._files.interrupts import uninterrupted
from ergopulse._files.writing import require_writable

# On NFS, Lustre, SMB or SSHFS mounted so, a lock succeeds but other machines do not see it.
_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=flock", "localflock", "nobrl", "fuse.sshfs"}
_ATTEMPTS = 10


@contextmanager
def owning(folder: Path, file_name: str | None = None) -> Iterator[None]:
    """Keep other runs out of a folder, or away from one file in it, and see that it is writable.

    A folder that is made here and stays empty is removed again.
    """
    with ExitStack() as stack:
        if not os.path.lexists(folder):
            stack.callback(_remove_if_empty, folder)
        path = folder / (f".{file_name}.ergopulse.lock" if file_name else ".ergopulse.lock")
        try:
            if not any(_lock(path, folder / (file_name or ""), stack) for _ in range(_ATTEMPTS)):
                raise InputError(f"{folder}: cannot write there: it keeps being removed")
        except OSError as error:
            raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
        require_writable(folder)
        yield


def _lock(path: Path, guarded: Path, held: ExitStack) -> bool:
    """False if the last owner removed the file meanwhile, which makes a lock on it worthless."""
    import filelock

    with ExitStack() as attempt:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            note = attempt.enter_context(path.open("a+b", buffering=0))
        except FileNotFoundError:
            return False
        # The fallback is a marker file, which a kill on another machine would leave stuck.
        lock = filelock.FileLock(path, blocking=False, fallback_to_soft=False)
        try:
            attempt.enter_context(lock)
        except filelock.Timeout:
            raise InputError(
                f"{guarded}: is in use by another run{_owner(note)}; "
                "wait for it to end, or choose another place"
            ) from None
        except (OSError, NotImplementedError) as error:
            weakness = f"its disk has no locks ({error})"
        else:
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(note.fileno()))):
                return False
            weakness = _local_locks(path.parent)
        held.callback(_unlock, path, attempt.pop_all())
    with suppress(OSError):
        note.truncate(0)
        note.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
    if weakness:
        message = f"{guarded}: {weakness}, so see to it yourself that no other run writes there"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return True


def _unlock(path: Path, handles: ExitStack) -> None:
    # POSIX must remove the file while it is locked, and Windows can only once nobody has it open.
    with uninterrupted(), suppress(OSError):
        if os.name != "posix":
            handles.close()
        with handles:
            path.unlink()


def _owner(note: BinaryIO) -> str:
    with suppress(OSError):
        note.seek(0)
        if text := note.read(200).decode(errors="replace"):
            return f" ({text})"
    return ""


def _local_locks(folder: Path) -> str:
    """How the folder's disk hides a lock from other machines, if it does."""
    import psutil

    place = folder.resolve()
    with suppress(OSError, ValueError):
        disks = [d for d in psutil.disk_partitions(all=True) if place.is_relative_to(d.mountpoint)]
        # Of two mounts in one place, such as an automounter's and its disk's, the later counts.
        disk = max(reversed(disks), key=lambda disk: len(disk.mountpoint))
        if causes := _LOCAL_LOCKS & {disk.fstype, *disk.opts.split(",")}:
            return f"its disk shows no lock to other machines (mounted with {min(causes)})"
    return ""


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
