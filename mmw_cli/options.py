"""Options that several commands share."""

from typing import Annotated, Any

import typer


def optional(text: str) -> Any:
    """An option whose default is None, which its help should not show."""
    return typer.Option(help=text, show_default=False)


def mistake(message: str) -> Exception:
    """An `InputError`, imported late so that help stays quick."""
    from mmw_gym import InputError

    return InputError(message)


Workers = Annotated[int | None, optional("Processes. Default: one per core.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def split_list(text: str | None) -> list[str]:
    """The items of "a, b,c"."""
    return [item.strip() for item in (text or "").split(",") if item.strip()]
