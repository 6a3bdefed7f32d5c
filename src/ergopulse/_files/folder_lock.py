"""One owner at a time for a folder, by a lock that the system frees when its process dies."""

import errno
import os
import re
import socket
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ergopulse._files.atomic_writes import require_writable
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.interrupts import uninterrupted

# With these options or on these file systems, a lock succeeds but other machines do not see it.
_LOCAL_LOCKS = {
    *("nolock", "local_lock=all", "local_lock=flock", "localflock", "localflocks", "nobrl"),
    *("gpfs", "beegfs", "fuse.sshfs"),
}
_BEEGFS_SETTINGS = "/etc/beegfs/beegfs-client.conf"
_ATTEMPTS = 10
# How a disk says that it has no locks. 524 is Linux's own ENOTSUPP, which some drivers let out.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, 524}
# On Windows the lock is on the file's first byte, which no other handle can then read or write.
_LOCKED_BYTES = 1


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
    """Take the lock. False if the last owner removed the file meanwhile, which voids a lock."""
    import filelock

    with ExitStack() as attempt:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            note = attempt.enter_context(path.open("a+b", buffering=0))
        except FileNotFoundError:
            return False
        except PermissionError:
            if os.name != "posix" or not path.exists():
                raise
            return _take_over(path, guarded, held)
        _share(path, note)
        with suppress(OSError):
            if not os.fstat(note.fileno()).st_size:
                note.write(b" " * _LOCKED_BYTES)
        # The fallback is a marker file, which a kill on another machine would leave stuck.
        lock = filelock.FileLock(path, blocking=False, fallback_to_soft=False)
        try:
            attempt.enter_context(lock)
        except filelock.Timeout:
            raise _in_use(guarded, note) from None
        except PermissionError:  # filelock will not hold another user's file in a sticky folder
            if os.name != "posix":
                raise
            return _take_over(path, guarded, held)
        except (OSError, NotImplementedError) as error:
            weakness = _without_locks(error)
        else:
            if not _is_in_place(path, note):
                return False
            weakness = _local_locks(path.parent)
        earlier = _owner(note)
        held.callback(_unlock, path, attempt.pop_all())
    with suppress(OSError):
        note.truncate(_LOCKED_BYTES)
        note.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
    _warn_of(weakness, guarded, earlier)
    return True


def _take_over(path: Path, guarded: Path, held: ExitStack) -> bool:
    """Another user's lock file: remove it if no run holds it, or else lock it as it is."""
    import fcntl

    with ExitStack() as attempt:
        try:
            note = attempt.enter_context(path.open("rb", buffering=0))
        except FileNotFoundError:
            return False
        except PermissionError:
            raise InputError(
                f"{path}: is another user's, and cannot be read; delete it if their run has ended"
            ) from None
        weakness = _local_locks(path.parent)
        try:
            try:
                fcntl.flock(note, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno != errno.EBADF:
                    raise
                # NFS gives a reader only a shared lock, which still shows that no run holds it.
                fcntl.flock(note, fcntl.LOCK_SH | fcntl.LOCK_NB)
                weakness = f"{path.name} is another user's, and can be locked only in part"
        except BlockingIOError:
            raise _in_use(guarded, note) from None
        except OSError as error:
            weakness = _without_locks(error)
        if not _is_in_place(path, note):
            return False
        with suppress(PermissionError):  # a sticky folder lets only its owner remove a file
            path.unlink(missing_ok=True)
            return False
        earlier = _owner(note)
        held.enter_context(attempt.pop_all())
    _warn_of(weakness, guarded, earlier)
    return True


def _without_locks(error: OSError | NotImplementedError) -> str:
    """The words for a disk that has no locks. Any other failure to lock is raised again."""
    if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
        raise error
    return f"its disk has no locks ({error})"


def _share(path: Path, note: BinaryIO) -> None:
    """Whatever the umask, let all who may write in the folder take the lock after a kill."""
    with suppress(OSError):
        status = os.fstat(note.fileno())
        if os.name == "posix" and not path.is_symlink() and not status.st_size:
            os.fchmod(note.fileno(), 0o644 | path.parent.stat().st_mode & 0o022)


def _is_in_place(path: Path, note: BinaryIO) -> bool:
    return path.exists() and os.path.samestat(path.stat(), os.fstat(note.fileno()))


def _in_use(guarded: Path, note: BinaryIO) -> InputError:
    return InputError(
        f"{guarded}: is in use by another run{_owner(note)}; "
        "wait for it to end, or choose another place"
    )


def _warn_of(weakness: str, guarded: Path, earlier: str) -> None:
    if weakness:
        message = f"{guarded}: {weakness}, so see to it yourself that no other run writes there"
        if earlier:
            message += f". An earlier one{earlier} was killed or is still under way"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _unlock(path: Path, handles: ExitStack) -> None:
    # POSIX must remove the file while it is locked, and Windows can only once nobody has it open.
    with uninterrupted(), suppress(OSError):
        if os.name != "posix":
            handles.close()
        with handles:
            path.unlink()


def _owner(note: BinaryIO) -> str:
    with suppress(OSError):
        note.seek(_LOCKED_BYTES)
        if owner := re.search(r"\d+ on .*", note.read(200).decode(errors="replace")):
            return f" (process {owner[0]})"
    return ""


def _local_locks(folder: Path) -> str:
    """How the folder's disk hides a lock from other machines, if it does."""
    import psutil

    place = folder.resolve()
    with suppress(OSError, ValueError):
        disks = [d for d in psutil.disk_partitions(all=True) if place.is_relative_to(d.mountpoint)]
        # Of two mounts in one place, such as an automounter's and its disk's, the later counts.
        disk = max(reversed(disks), key=lambda disk: len(disk.mountpoint))
        causes = _LOCAL_LOCKS & {disk.fstype, *disk.opts.split(",")}
        if causes and not (disk.fstype == "beegfs" and _has_global_locks(disk.opts)):
            return f"its disk shows no lock to other machines (mounted with {min(causes)})"
    return ""


def _has_global_locks(options: str) -> bool:
    """Whether a BeeGFS client is set to pass its locks on, which by default it does not."""
    named = re.search(r"cfgFile=([^,]+)", options)
    with suppress(OSError):
        settings = Path(named[1] if named else _BEEGFS_SETTINGS).read_bytes()
        return bool(re.search(rb"(?m)^\s*tuneUseGlobalFileLocks\s*=\s*(?:true|1)\b", settings))
    return False


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
