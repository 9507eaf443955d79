"""What the columns of a table of RSS mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from mmw_gym.importers.options import Options
from mmw_gym.io.messages import preview
from mmw_gym.io.tables.labels import AXES, label_key
from mmw_gym.io.tables.names import (
    ROLES,
    is_cell_id,
    numbered_series,
    quantity_of,
    role_of,
    split_unit,
)
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import InputError

_NOT_BEAMS = re.compile(
    r"(pos\w*)?\W*([xyz]|lat\w*|lon\w*|height|dist\w*|total|mean|max|min|notes?|comments?"
    r"|alt(itude)?|speed|heading|best|worst|average|avg|median)([\W_]+(m|deg|dbm)\W*)?"
)
_COORDINATES = {
    "x": "x",
    "y": "y",
    "z": "z|height|alt(itude)?",
    "lat": "lat(itude)?",
    "lon": "lon(gitude)?|lng",
}
_NOT_RSS = re.compile(r"tx|transmit|noise|threshold|eirp|interference", re.IGNORECASE)
_UE_BEAM = re.compile(r"(ue|rx|user|receive)[_ -]?beams?", re.IGNORECASE)

_ONE_SERIES = "give each AP a file or a sheet of its own, or rows of its own with a column ap"

UE_BEAM = "ue_beam"
EXPECTED_HEADER = (
    "columns such as ap,ue,beam,rss_dbm or ue,Beam 1,Beam 2; "
    "name other ones with --columns, as in ap=Site,power=RSRP, or bare numbers with --axes"
)


@dataclass
class Layout:
    """Where a table keeps what.

    Attributes:
        ids: The column of each axis that runs down the rows.
        powers: The columns of readings: one in a long table, several in a wide one.
        across: The axis that runs across those columns in a wide table, and `labels` its ids.
        counted: The axis that runs down the rows of a bare matrix, which has no ids.
        is_guess: Whether nothing in the file says which axis runs across.
        drive: The column of the drive, which may be that of the UE too.
        coordinates: The columns of the UE's position: x and y, or lat and lon; and z.
    """

    ids: dict[str, int]
    powers: list[int]
    weight: int | None = None
    across: str | None = None
    labels: list[str] = field(default_factory=list)
    counted: str | None = None
    is_guess: bool = False
    drive: int | None = None
    coordinates: dict[str, int] = field(default_factory=dict)

    @property
    def columns(self) -> set[int]:
        """All that are read."""
        named = self.weight, self.drive, *self.ids.values(), *self.coordinates.values()
        return {*self.powers, *(column for column in named if column is not None)}

    @property
    def axes(self) -> set[str]:
        return {axis for axis in (*self.ids, self.across, self.counted) if axis}


def parse_axes(axes: str | Iterable[str], known: Sequence[str] = AXES) -> list[str]:
    """Read "beam,ue,ap" and its like."""
    text = _UE_BEAM.sub(UE_BEAM, axes if isinstance(axes, str) else ",".join(map(str, axes)))
    names = re.findall(r"\w+", text) if isinstance(axes, str) else text.split(",")
    names = ["slot" if name.lower() == "sweep" else name for name in names]
    roles = [check_choice("axis in --axes", role_of(name) or name, known) for name in names]
    if len(set(roles)) < len(roles):
        raise InputError(f"--axes names an axis twice: {','.join(roles)}")
    return roles


def parse_columns(columns: str | Mapping[str, str] | None) -> dict[str, str]:
    """Read "ap=Site,power=RSRP". An empty name means that no column has the role."""
    if isinstance(columns, str):
        pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", columns)]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(f"--columns is written as in ap=Site,power=RSRP, got {columns!r}")
        columns = {role: name for role, _, name in pairs}
    return {
        check_choice("role in --columns", role_of(role) or role, ROLES): str(name).strip()
        for role, name in (columns or {}).items()
    }


def score_header(cells: list[str], named: dict[str, str]) -> int:
    """How many cells look like the names of columns; 1 for a header such as ",0,1,2"."""
    given = {name.casefold() for name in named.values() if name}
    roles = {cell if cell.casefold() in given else role_of(cell) for cell in cells} - {None}
    roles |= {"ap" for cell in cells if is_cell_id(cell)}
    stem, series = numbered_series(cells)
    is_series = bool(stem) and (len(series) > 1 or role_of(stem) is not None)
    has_corner = not cells[0] or bool(roles)
    points = len(roles) + len(series) * is_series
    if points > 1 or (points and len(cells) == 2 and is_series and has_corner):
        return points + 1
    names = [cell for cell in cells[1:] if cell]
    return int(has_corner and len(names) > 1 and not all(name[0] == "-" for name in names))


def is_side_column(name: str) -> bool:
    """Whether a column is a position, a note or another measure, and so cannot be an axis."""
    is_measure = quantity_of(name) != "power" or re.search("(?i)rsrq|sinr|rssi", name)
    return bool(is_measure or _NOT_BEAMS.fullmatch(name.casefold()))


def find_bare_layout(above: list[str], first_row: list[str], options: Options) -> Layout:
    """Without a header, two `options.axes` are those of a matrix, and more are columns of ids."""
    options.refuse("a table without a header", "columns")
    axes = parse_axes(options.axes or ())
    if len(axes) > 2 and len(first_row) > len(axes) and not any(first_row[len(axes) + 1 :]):
        return Layout({axis: column for column, axis in enumerate(axes)}, [len(axes)])
    is_settled = options.unit or options.quantity or options.no_signal is not None
    # Names that say too little to be found as a header still tell which columns hold no readings.
    names = above if len(above) == len(first_row) else [""] * len(first_row)
    powers = [c for c, name in enumerate(names) if not _NOT_BEAMS.fullmatch(name.casefold())]
    if len(axes) != 2 or not powers or (first_row[powers[0]].isdigit() and not is_settled):
        raise InputError(
            "it has no header, so --axes names the rows and columns of a matrix without ids "
            "(ue,beam), or each column before the power (ap,ue,beam); otherwise add a header"
        )
    layout = Layout({}, powers, None, axes[1], list(map(str, range(len(powers)))), counted=axes[0])
    layout.coordinates = _find_coordinates(names, layout)
    return layout


def find_layout(
    above: list[str], header: list[str], first_row: list[str], options: Options
) -> Layout:
    """Tell a long table from a wide one, and find the columns of either."""
    named = parse_columns(options.columns)
    roles = _assign_roles(header, named)
    drive = roles.pop("drive", None)
    if "ue" not in roles and drive is not None:
        roles["ue"] = drive
    elif "drive" not in named:
        drive = roles["ue"] if "ue" in roles and role_of(header[roles["ue"]]) == "drive" else None
    layout = _find_readings(header, first_row, roles, drive, options)
    if len(set(layout.labels)) < len(layout.labels) and sum(map(bool, above)) > 1:
        raise InputError(
            f"it has two header rows ({preview(filter(None, above), 4)} above "
            f"{preview(layout.labels, 4)}); {_ONE_SERIES}"
        )
    if drive is not None and layout.across and layout.ids.keys() == {"ue"}:
        layout.counted = None if layout.across == "slot" else "slot"  # a row for each sweep
    layout.drive, layout.coordinates = drive, _find_coordinates(header, layout)
    return layout


def _find_readings(
    header: list[str],
    first_row: list[str],
    roles: dict[str, int],
    drive: int | None,
    options: Options,
) -> Layout:
    named = parse_columns(options.columns)
    weight = roles.pop("weight", None)
    free = [c for c in range(len(header)) if c not in (weight, drive, *roles.values())]
    stem, series = numbered_series([header[c] if c in free else "" for c in range(len(header))])
    could_run_across = {"beam"} if "power" in roles else set(AXES)
    is_wide = "power" not in named and role_of(stem) in could_run_across - roles.keys()
    has_ratio = not series and any(quantity_of(header[c]) != "power" for c in free)
    has_ids = "ue" in roles and ("beam" in roles or ("ap" in roles and has_ratio))
    if not is_wide and ("power" in roles or has_ids):
        if options.axes is not None:
            raise InputError("--axes has no effect on a table that names its axes; leave it out")
        power = roles.pop("power") if "power" in roles else _find_power(header, free)
        return Layout(roles, [power], weight)

    roles.pop("power", None)
    powers = series or _named_series(header, first_row, free, options)
    others = [c for c in free if c not in powers and first_row[c]]
    rest = [
        header[c] if c in others and not is_side_column(header[c]) else ""
        for c in range(len(header))
    ]
    if series and role_of(stem) is None and len(second := numbered_series(rest)[1]) > 1:
        found = (preview((header[c] for c in columns), 4) for columns in (series, second))
        raise InputError(f"it has two series of columns ({' and '.join(found)}); {_ONE_SERIES}")
    corner = _find_corner(header, first_row, others)
    corner_role = None if corner is None else role_of(numbered_series([first_row[corner]])[0])
    down, across = _orient(roles, corner_role, role_of(stem), options)
    counted = None
    if down not in roles and corner is not None:
        roles[down] = corner
    if down not in roles and not (
        down == "ue" and "slot" in roles and ("ue" in named or not any(rest))
    ):
        if (any(rest) and options.axes is None) or roles.keys() - (
            {"ue"} if down == "slot" else set()
        ):
            one = ", or --columns ue= if there is just one" if "slot" in roles else ""
            raise InputError(
                f"no column says which {down} a row is; pass --columns {down}=NAME{one}"
            )
        counted = down
    labels = [header[c][: len(split_unit(header[c])[0])] for c in powers]
    is_guess = options.axes is None and across != role_of(stem)
    return Layout(roles, powers, weight, across, labels, counted, is_guess)


def _find_coordinates(header: list[str], layout: Layout) -> dict[str, int]:
    found = {
        key: column
        for key, names in _COORDINATES.items()
        for column, name in enumerate(header)
        if re.fullmatch(rf"(ue|rx|pos\w*?)?[\W_]*({names})([\W_]+(m|deg)\W*)?", name.casefold())
        and column not in (*layout.powers, *layout.ids.values())
    }
    for keys in ("x", "y"), ("lat", "lon"):
        if found.keys() >= set(keys) and layout.across != "ue":
            return {key: found[key] for key in (*keys, "z") if key in found}
    return {}


def _assign_roles(header: list[str], named: dict[str, str]) -> dict[str, int]:
    roles = {}
    keys = [label_key(name) for name in header]
    for role, name in named.items():
        if name and keys.count(label_key(name)) != 1:
            raise InputError(f"--columns names {name!r}, but the header has {preview(header, 12)}")
        if name:
            roles[role] = keys.index(label_key(name))
    usual = [None if c in roles.values() else role_of(name) for c, name in enumerate(header)]
    for role in (role for role in ROLES if role not in named):
        found = [column for column, meaning in enumerate(usual) if meaning == role]
        if role == "ap" and not found and role_of(numbered_series(header)[0]) not in ("ap", "ue"):
            found = [c for c, name in enumerate(header) if is_cell_id(name)]
            found = [c for c in found if c not in roles.values()]
        if any("rsrp" in header[c].casefold() for c in found):  # a scanner's RSSI is of all beams
            found = [c for c in found if not header[c].casefold().startswith("rssi")]
        if role == "drive" and ("ue" in roles or len(found) > 1):  # only a remark, then
            continue
        exact = [c for c in found if header[c].casefold() in (role, "rss_dbm")]
        if len(exact or found) > 1:
            names = preview(repr(header[column]) for column in found)
            raise InputError(f"the columns {names} could each be the {role}; {_choose(role)}")
        if found:
            roles[role] = (exact or found)[0]
    return roles


def _choose(role: str) -> str:
    return f"choose with --columns {role}=NAME"


def _named_series(
    header: list[str], first_row: list[str], free: list[int], options: Options
) -> list[int]:
    """Columns such as "north" and "south", if they hold dBm or the user vouches for them."""
    found = [c for c in free if header[c] and not _NOT_BEAMS.fullmatch(header[c].casefold())]
    if len(free) == len(header):  # no column is named as an axis, so the first names the rows
        found = [c for c in found if c > 0]
    is_plain = len(found) > 1 and not any(
        first_row[c][:1].isdigit() or len(re.findall(r"\d+", header[c])) > 1 for c in found
    )
    if not found or not (is_plain or options.axes is not None):
        raise InputError(
            f"its header ({preview(header)}) is unclear; pass --axes ue,beam if each column is a "
            f"beam of one AP, or else give it {EXPECTED_HEADER}"
        )
    return found


def _find_power(header: list[str], free: list[int]) -> int:
    """A received power goes before a loss, a gain or an SNR."""
    with_unit = [c for c in free if split_unit(header[c])[1] and not _NOT_RSS.search(header[c])]
    powers = [c for c in with_unit if split_unit(header[c])[1] != "db"]
    named = [c for c in free if quantity_of(header[c]) != "power"]
    found = powers or [c for c in named if quantity_of(header[c]) == "rsrp"] or with_unit or named
    if len(found) != 1:
        raise InputError(
            f"no column is clearly the received power ({preview(header, 12)}); {_choose('power')}"
        )
    return found[0]


def _find_corner(header: list[str], first_row: list[str], others: list[int]) -> int | None:
    """The column that names a wide table's rows though its own name does not say so."""
    telling = [c for c in others if role_of(numbered_series([first_row[c]])[0]) in AXES]
    unnamed = [c for c in others if not header[c] and any(header[c:])]
    leading = [c for c in others if c == 0 and not _NOT_BEAMS.fullmatch(header[c].casefold())]
    return next(iter(telling + unnamed + leading), None)


def _orient(
    roles: dict[str, int], corner: str | None, across: str | None, options: Options
) -> tuple[str, str]:
    """The axis that runs down a wide table, and the one that runs across."""
    if options.axes is not None:
        axes = parse_axes(options.axes)
        if len(axes) != 2 or axes[1] in roles:
            raise InputError("--axes of a wide table names its rows, then its columns: ue,beam")
        return axes[0], axes[1]
    known = [axis for axis in (*roles, corner) if axis in AXES]
    if across not in AXES or across in known:
        missing = [axis for axis in ("ue", "beam") if axis not in known]
        if len(missing) != 1:
            raise InputError(
                "its header does not say what the rows and the columns are; pass --axes ue,beam "
                "for a row per UE and a column per beam, or --axes beam,ue"
            )
        across = missing[0]
    if corner in AXES and corner != across and corner not in roles:
        return str(corner), str(across)
    if across == "ue":
        return "ap" if "ap" in roles else "beam", "ue"
    return "ue", str(across)
