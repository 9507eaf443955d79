"""Pieces of the remarks and errors about a user's file."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import SupportsIndex

from mmw_gym.support.errors import InputError

Report = Callable[[str], object]


class Omission(str):
    """A remark that part of a source is left out, which a claim about the whole must repeat."""


def print_remark(line: str) -> None:
    print(line, file=sys.stderr)


@contextmanager
def errors_in(place: str) -> Iterator[None]:
    """Put `place` in front of any `InputError`, so that inner code need not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{error}") from error


def preview(items: Iterable[object], most: int = 6) -> str:
    """A list short enough for a message."""
    texts = [shorten(str(item)) for item in items]
    return ", ".join(texts if len(texts) <= most else [*texts[: most - 2], "...", texts[-1]])


def printable(text: str) -> str:
    """A file's text, made unable to steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)


def shorten(text: str) -> str:
    return printable(text if len(text) <= 60 else f"{text[:60]}...")


def counted(count: SupportsIndex, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
