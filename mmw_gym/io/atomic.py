"""Writing files so that nothing is lost."""

import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mmw_gym.support.errors import InputError

PathLike = str | os.PathLike[str]

_TELLING_SUFFIX = re.compile(
    r"\.([ct]sv|txt|jsonl?|tex|md|html|xlsx?|mat|h5|hdf5|np[yz]|parquet|pkl|png|pdf|svg|zip)"
)


def check_writable(path: PathLike, overwrite: bool) -> Path:
    """Refuse an output path that is taken. Call it before long work, to fail early."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists; choose another name or pass --overwrite")
    return path


def check_suffix(path: PathLike, content: str, suffixes: Sequence[str]) -> None:
    """Refuse a name whose suffix promises other content, such as a CSV file called "t.tex"."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes and _TELLING_SUFFIX.fullmatch(suffix):
        raise InputError(
            f"{path} would hold {content}, which its suffix hides; "
            f"name it {Path(path).with_suffix(suffixes[0])}"
        )


@contextmanager
def atomic_write(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path that becomes `path`, whole, when the block ends without an error.

    The scratch file is `.partial-<random><suffix>` beside `path`: it keeps the suffix because
    NumPy and Matplotlib choose the format by it.
    """
    path = check_writable(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(check_writable(path, overwrite))
    finally:
        scratch.unlink(missing_ok=True)


def csv_text(text: str) -> str:
    """Keep a user's text from being run as a formula when a spreadsheet opens the CSV."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
