"""The child process of child.py. It runs as a script and imports nothing of ours, to start fast.

Each line of input asks for a file's list of arrays, or for some of them. The answer is a line of
JSON, and then the bytes of those arrays.
"""

import json
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

os.environ["HDF5_PLUGIN_PRELOAD"] = "::"  # a file may not make the library load filter plugins
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its threads would count toward the memory limit

import numpy as np

Request = dict[str, Any]
Entry = dict[str, Any]
_OWN_BYTES = 400_000_000
_MAX_DEPTH = 8


def main() -> None:
    for line in sys.stdin:
        request = json.loads(line)
        serve = _serve_mat5 if request["kind"] == "MATLAB 5" else _serve_hdf5
        try:
            _limit_memory(_OWN_BYTES + 4 * request["most_bytes"])
            entries, arrays = serve(request)
            answer = {
                "entries": entries,
                "arrays": [(a.shape, a.dtype.str, a.nbytes) for a in arrays],
            }
        except Exception as error:  # the libraries raise all kinds for a damaged file
            answer, arrays = {"error": str(error) or type(error).__name__}, []
        print(json.dumps(answer), flush=True)
        sys.stdout.buffer.writelines(array.tobytes() for array in arrays)
        sys.stdout.buffer.flush()


def _limit_memory(most_bytes: int) -> None:
    """SciPy allocates whatever a nested header claims, before it finds the data missing."""
    with suppress(ImportError, ValueError, OSError):  # not every system has or allows the limit
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, hard))


def _serve_hdf5(request: Request) -> tuple[dict[str, Entry], list[np.ndarray]]:
    import h5py

    is_matlab, entries = request["kind"] != "HDF5", {}

    def visit(path: str, item: Any) -> None:
        # MATLAB keeps cells and objects under "#refs#" and "#subsystem#".
        is_array = isinstance(item, h5py.Dataset) and isinstance(path, str) and path[0] != "#"
        if is_array and (entry := _describe_dataset(item, is_matlab)):
            entries[path.replace("/", ".") if is_matlab else path] = entry | {"path": path}

    with h5py.File(request["file"], "r", locking=False) as file:
        if request["read"] is None:
            file.visititems(visit)  # this follows neither soft nor external links
        arrays = [np.asarray(file[entry["path"]][()]) for entry in request["read"] or ()]
    return entries, [array.T if is_matlab else array for array in arrays]


def _describe_dataset(item: Any, is_matlab: bool) -> Entry | None:
    if item.is_virtual or item.external:  # even asking for a shape could open those files
        return {"shape": [0], "bytes": 0, "is_elsewhere": True}
    is_number = item.attrs.get("MATLAB_class") not in (b"char", b"logical")
    is_empty = "MATLAB_empty" in item.attrs or item.shape is None
    if item.dtype.kind not in "iuf" or not is_number or is_empty:
        return None
    size_bytes = item.dtype.itemsize * max(math.prod(item.shape), math.prod(item.chunks or ()))
    return {"shape": item.shape[:: -1 if is_matlab else 1], "bytes": size_bytes}


def _serve_mat5(request: Request) -> tuple[dict[str, Entry], list[np.ndarray]]:
    """Only loading shows what is complex or inside a struct, so variables load one at a time."""
    from scipy.io import matlab

    wanted, entries, arrays = [entry["path"] for entry in request["read"] or ()], {}, {}
    with open(request["file"], "rb") as file:  # noqa: PTH123
        variables = matlab.varmats_from_mat(file)
    for variable, stream in variables:
        if wanted and variable not in [path.split(".")[0] for path in wanted]:
            continue
        try:
            [(_, shape, matlab_class)] = matlab.whosmat(stream)
        except TypeError:  # an object, such as a string or a table, has no shape
            continue
        if not variable or not re.fullmatch(r"double|single|u?int\d+|struct", matlab_class):
            continue
        if math.prod(shape) > request["most_values"]:
            entries[variable] = {"path": variable, "shape": shape, "bytes": 0}
            continue
        found = dict(_real_arrays(variable, matlab.loadmat(stream)[variable]))
        if any(array.dtype == np.uint8 for array in found.values()):  # it may be a logical field
            typed = dict(_real_arrays(variable, matlab.loadmat(stream, mat_dtype=True)[variable]))
            found = {path: array for path, array in found.items() if path in typed}
        for path, array in found.items():
            entries[path] = {"path": path, "shape": array.shape, "bytes": array.nbytes}
            if path in wanted:
                arrays[path] = array
    printable = {re.sub(r"[^\w.]", "?", path): entry for path, entry in entries.items()}
    return printable, [arrays[path] for path in wanted]


def _real_arrays(path: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if type(value) is not np.ndarray:  # sparse, or an object
        return
    if value.dtype.kind in "iuf":
        yield path, value
    elif value.dtype.names and value.size == 1 and path.count(".") < _MAX_DEPTH:
        for field in value.dtype.names:
            yield from _real_arrays(f"{path}.{field}", value[field].item())


if __name__ == "__main__":
    main()
