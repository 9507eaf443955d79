"""The one place where bytes become text."""

import codecs
import io
from dataclasses import dataclass
from pathlib import Path

from mmw_gym.io.messages import Report, print_remark
from mmw_gym.support.errors import InputError

MAX_TEXT_BYTES = 1_000_000_000

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)


@dataclass(frozen=True, kw_only=True)
class TextOptions:
    """The encoding that a user named, if any, and where remarks about the file go."""

    encoding: str | None = None
    report: Report = print_remark


def open_text(path: Path, options: TextOptions) -> io.TextIOWrapper:
    """The file as text, held in memory, with every kind of line end read as a newline."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"it is past the size limit of {MAX_TEXT_BYTES:,} bytes for a text file")
    data = path.read_bytes()
    encoding = _marked_encoding(data) or options.encoding or _unmarked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"it is not valid {encoding} text ({error})") from error
        _refuse_stray_byte(data, error)
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:  # numbers read the same in every code page
            options.report(
                f"Encoding: {path.name} is not UTF-8, so it is read as Windows-1252; "
                "if names look wrong, pass --encoding"
            )
    except (LookupError, ValueError) as error:
        raise InputError(f"--encoding {encoding!r} is unknown; try cp1252 or gbk") from error
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"it is damaged or not a text file (line {line} has a zero byte)")
    return io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8-sig")


def _refuse_stray_byte(data: bytes, error: UnicodeDecodeError) -> None:
    """In text that is UTF-8 otherwise, a code page would garble every other name."""
    text = data.decode(errors="replace")
    num_bad = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * num_bad:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} has a byte that is not UTF-8; correct it or pass --encoding")


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for marks, encoding in _MARKS if data.startswith(marks)), None)


def _unmarked_encoding(data: bytes) -> str | None:
    """UTF-16 shows even without its mark: every other byte of plain text is zero."""
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None
