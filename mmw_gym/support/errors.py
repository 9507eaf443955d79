"""A user's mistakes, told apart from our own bugs."""

import warnings


class InputError(ValueError):
    """A bad argument or file. The message names the cause and the fix, and needs no traceback."""


class UnknownArgumentError(InputError, TypeError):
    """A keyword that nothing takes. Libraries that probe for keywords expect a `TypeError`."""


def doubt(message: str) -> None:
    """Warn of a valid but unlikely input. All come from this line, so each shows only once."""
    warnings.warn(message, stacklevel=1)
