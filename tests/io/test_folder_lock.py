"""The lock on a folder where the system refuses things, each by a mock."""

import errno
import os
from contextlib import ExitStack
from pathlib import Path

import filelock
import pytest

import ergopulse as ep
from ergopulse._files.folder_lock import owning

LOCK = ".ergopulse.lock"


def refusing(code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    return refuse


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_another_users_stale_lock_in_a_sticky_folder_lets_one_run_in(tmp_path, monkeypatch):
    """The file is open to all, but filelock will not hold it and only its owner may remove it."""
    (tmp_path / LOCK).write_text("process 7 on node2")
    monkeypatch.setattr(filelock.FileLock, "acquire", refusing(errno.EACCES))
    monkeypatch.setattr(filelock.FileLock, "__enter__", refusing(errno.EACCES))
    unlink = Path.unlink

    def sticky(path, **options):
        (refusing(errno.EPERM) if path.name == LOCK else unlink)(path, **options)

    monkeypatch.setattr(Path, "unlink", sticky)
    with owning(tmp_path), pytest.raises(ep.InputError, match="in use"), owning(tmp_path):
        pass
    with owning(tmp_path):
        pass


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("code", [errno.EIO, errno.EMFILE, errno.ELOOP])
def test_only_a_disk_without_locks_runs_without_one(code, tmp_path, monkeypatch):
    monkeypatch.setattr(filelock.FileLock, "__enter__", refusing(code))
    with pytest.raises(ep.InputError, match=os.strerror(code)), owning(tmp_path):
        pass


class WindowsFile:
    """While filelock holds the first byte, no other handle may read, write or fill it."""

    def __init__(self, file, is_locked):
        self._file, self._is_locked = file, is_locked

    def _touch(self, position):
        if position == 0 and self._is_locked():
            raise PermissionError(errno.EACCES, "another process has locked a portion of the file")

    def read(self, size):
        self._touch(self._file.tell())
        return self._file.read(size)

    def write(self, data):
        self._touch(os.fstat(self.fileno()).st_size)
        return self._file.write(data)

    def truncate(self, size):
        if size:
            self._touch(os.fstat(self.fileno()).st_size)
        return self._file.truncate(size)

    def __getattr__(self, name):
        return getattr(self._file, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()


def test_the_owner_is_named_where_a_lock_holds_the_first_byte(tmp_path, monkeypatch):
    locks, opened, make_lock = [], Path.open, filelock.FileLock

    def recorded(*arguments, **options):
        locks.append(make_lock(*arguments, **options))
        return locks[-1]

    def as_on_windows(path, *arguments, **options):
        file = opened(path, *arguments, **options)
        if path.name != LOCK:
            return file
        return WindowsFile(file, lambda: any(lock.is_locked for lock in locks))

    monkeypatch.setattr(filelock, "FileLock", recorded)
    monkeypatch.setattr(Path, "open", as_on_windows)
    with ExitStack() as stack:
        stack.enter_context(owning(tmp_path))
        with pytest.raises(ep.InputError, match=rf"in use by another run \(process {os.getpid()} "):
            stack.enter_context(owning(tmp_path))
