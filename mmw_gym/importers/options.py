"""What a user can say about a source."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields

from mmw_gym.io.tables.labels import Selection
from mmw_gym.io.tables.text import TextOptions
from mmw_gym.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options(TextOptions):
    """The keywords of `import_trace`. Each is the flag of that name in `mmw import`."""

    axes: str | Iterable[str] | None = None
    unit: str | None = None
    variable: str | None = None
    columns: str | Mapping[str, str] | None = None
    no_signal: float | None = None
    aps: Selection | None = None
    ues: Selection | None = None

    def allow_only(self, kind: str, *names: str) -> None:
        """Refuse an option that this kind of source would ignore."""
        for field in fields(self):
            is_usable = field.name in (*names, "aps", "ues", "report")
            if not is_usable and getattr(self, field.name) is not None:
                flag = field.name.replace("_", "-")
                raise InputError(f"--{flag} has no effect on {kind}; leave it out")
