"""A folder that one long run writes to: a dataset, a training run or a sweep."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from mmw_gym.support.errors import doubt

_LOCK_FILE = ".lock"
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def claim_folder(path: Path, resuming: str = "run the same command") -> Iterator[None]:
    """Create the folder and keep other runs out of it. If it is new and stays empty, remove it.

    A full disk within the block gets a message that says how to resume.
    """
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"{path} is a file; give the name of a folder")
    created = [folder for folder in (path, *path.parents) if not folder.exists()]
    with explain_full_disk(path, resuming):
        path.mkdir(parents=True, exist_ok=True)
        lock = _lock(path)
        try:
            yield
        finally:
            with suppress(OSError):
                if created and {file.name for file in path.iterdir()} <= {_LOCK_FILE}:
                    (path / _LOCK_FILE).unlink(missing_ok=True)
                    for folder in created:
                        folder.rmdir()
            lock.release()


@contextmanager
def explain_full_disk(path: Path, resuming: str = "run the same command") -> Iterator[None]:
    """Name the folder in the error of a full disk, and say that the work can go on."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        is_elsewhere = error.filename and str(path) not in str(error.filename)
        raise OSError(
            f"cannot write to {error.filename if is_elsewhere else path}: {error.strerror}; what "
            f"is stored is safe, so make room and {resuming} to resume"
        ) from error


def _lock(path: Path) -> filelock.BaseFileLock:
    lock = filelock.FileLock(path / _LOCK_FILE)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise BlockingIOError(f"another run is writing to {path}; wait for it or stop it") from None
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in _NO_LOCKS:
            raise
        doubt(f"the disk of {path} has no file locks, so take care that one run alone writes to it")
    return lock
