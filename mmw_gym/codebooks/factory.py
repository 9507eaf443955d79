"""From the env's `codebook` argument to a codebook."""

import os
from typing import Any

from mmw_gym.codebooks.dft import DftArray
from mmw_gym.codebooks.horn import Horn
from mmw_gym.codebooks.patterns import read_patterns
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.codebooks.spec import parse_spec
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import InputError

_FORMS = "horn, ula:16, upa:4x8, or the path of measured patterns (a CSV or a folder of them)"
_PATTERN_OPTIONS = ("peak_dbi", "elevation_width_deg", "unit", "angle_unit", "column", "encoding")


def make_codebook(
    codebook: str | os.PathLike[str] | Codebook,
    num_beams: int | None = None,
    beamwidth_deg: float | None = None,
    sidelobe_db: float | None = None,
    downtilt_deg: float | None = None,
) -> Codebook:
    """Build the codebook that a text describes.

    Args:
        codebook: "horn", "ula:16", "upa:4x8", the path of measured patterns, or a `Codebook`.
            Options may follow a text, as in "upa:4x8:element=3gpp" or "sectors:peak_dbi=15".
        num_beams: None leaves the count to the codebook.
        beamwidth_deg, sidelobe_db: Of the horn; refused with any other.
        downtilt_deg: Default 0.
    """
    lobe = _given(beamwidth_deg=beamwidth_deg, sidelobe_db=sidelobe_db)
    tilt = _given(downtilt_deg=downtilt_deg)
    if isinstance(codebook, Codebook) and not isinstance(codebook, type):
        _refuse(lobe | tilt, "with a codebook object")
        return _with_count(codebook, num_beams)
    if not isinstance(codebook, str | os.PathLike):
        raise InputError(
            f"codebook must be an object with num_beams and gain(), or {_FORMS}; got {codebook!r}"
        )

    spec = parse_spec(codebook)
    options = spec.options()
    if spec.is_horn:
        _refuse(options, "after 'horn', which takes num_beams, beamwidth_deg and sidelobe_db")
        return Horn(**_given(num_beams=num_beams), **lobe, **tilt)
    _refuse(lobe, "unless the codebook is the horn")
    if spec.shape is not None:
        rows, columns = spec.shape
        return DftArray(rows, columns, num_beams, **_checked(options, ("element",)), **tilt)
    if spec.path is None or not spec.path.exists():
        raise InputError(f"unknown codebook '{spec.path}', and no such file; give {_FORMS}")
    patterns = read_patterns(spec.path, **_checked(options, _PATTERN_OPTIONS), **tilt)
    return _with_count(patterns, num_beams)


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _checked(options: dict[str, Any], valid: tuple[str, ...]) -> dict[str, Any]:
    return {check_choice("codebook option", key, valid): value for key, value in options.items()}


def _refuse(arguments: dict[str, Any], reason: str) -> None:
    if arguments:
        raise InputError(f"{next(iter(arguments))} has no effect {reason}; leave it out")


def _with_count(codebook: Codebook, num_beams: int | None) -> Codebook:
    if num_beams not in (None, codebook.num_beams):
        raise InputError(
            f"num_beams is {num_beams}, but the codebook has {codebook.num_beams}; make them agree"
        )
    return codebook
