"""Formats that we know and do not read, and what to do about each."""

import re
from pathlib import Path

from mmw_gym.support.errors import InputError

_AS_TABLE = "which is not read; save the received power for each beam as a table"
_BY_FILE_NAME = {
    r".*\.(xls|xlsb|ods|numbers)": "a kind of workbook that is not read; save it as xlsx or CSV",
    r".*\.(parquet|feather|arrow)": "a columnar table, which is not read; save it as CSV",
    r".*\.(pkl|pickle|pt|pth)": "a pickle, which could run code; save the array as NPY",
    r".*\.(gz|tgz|bz2|xz|7z|rar|tar)": "an archive; unpack it first",
    r".*\.paths\..*\.bin\.p2m": "Wireless InSite's binary output, which is not read; turn off "
    "binary output in the project, and run the study again to get text files",
    r"(?!.*\.paths\.).*\.p2m": "Wireless InSite output of which only *.paths.*.p2m files are read; "
    'request "Propagation paths" in the study area, and give its folder',
    r"(dir|omni)pdp(info)?\d*(_\w+-pol)?\.(txt|mat)": f"NYUSIM's list of paths, {_AS_TABLE}",
}
_BY_ARRAY_NAME = {
    r"allepisodedata": f"Raymobtime's list of rays, with delays and angles, {_AS_TABLE}",
    r"(dir|omni)pdp(info)?": f"NYUSIM's list of paths, {_AS_TABLE}",
    r"pathdata\..*": f"a list of paths, {_AS_TABLE}",
}


def refuse_unread_file(path: Path) -> None:
    _refuse("it", path.name, _BY_FILE_NAME)
    with path.open("rb") as file:
        if file.read(19) == b"# Created by Octave":
            raise InputError("it is in Octave's text format, which is not read; use save -v7")


def refuse_unread_array(name: str) -> None:
    _refuse(name, name, _BY_ARRAY_NAME)


def _refuse(subject: str, name: str, formats: dict[str, str]) -> None:
    for pattern, description in formats.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            raise InputError(f"{subject} is {description}")
