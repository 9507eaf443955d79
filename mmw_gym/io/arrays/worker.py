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
from typing import IO, Any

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

    entries: dict[str, Entry] = {}
    octave_types: dict[str, bytes] = {}

    def visit(path: str, item: Any) -> None:
        # MATLAB keeps cells and objects under "#refs#" and "#subsystem#".
        if not isinstance(item, h5py.Dataset) or not isinstance(path, str) or path[0] == "#":
            return
        if "OCTAVE_NEW_FORMAT" not in item.parent.attrs:
            is_matlab = request["kind"] != "HDF5"
            name = path.replace("/", ".") if is_matlab else path
            entries[name] = _describe_dataset(item, is_matlab) | {"path": path}
            return
        name = ".".join(path.split("/")[::2])  # a variable or field is NAME/type and NAME/value
        if path.endswith("/value"):
            entries[name] = _describe_octave(item, octave_types.get(name, b"")) | {"path": path}
        elif not (item.is_virtual or item.external or item.shape):
            octave_types[name] = item[()]

    with h5py.File(request["file"], "r", locking=False) as file:
        if request["read"] is None:
            file.visititems(visit)  # by name, and following neither soft nor external links
        return entries, [_read_dataset(file[e["path"]], e) for e in request["read"] or ()]


def _describe_dataset(item: Any, is_reversed: bool) -> Entry:
    if item.is_virtual or item.external:  # even asking for a shape could open those files
        return {"shape": [0], "bytes": 0, "is_elsewhere": True}
    if item.dtype.kind == "c" or item.dtype.names == ("real", "imag"):
        return {"skipped": "complex"}
    is_number = item.attrs.get("MATLAB_class") not in (b"char", b"logical")
    is_empty = "MATLAB_empty" in item.attrs or item.shape is None
    if item.dtype.kind not in "iuf" or not is_number or is_empty:
        return {"skipped": "not numbers"}
    size_bytes = item.dtype.itemsize * max(math.prod(item.shape), math.prod(item.chunks or ()))
    shape = item.shape[::-1] if is_reversed else item.shape
    return {"shape": shape, "bytes": size_bytes, "is_reversed": is_reversed}


def _describe_octave(item: Any, octave_type: bytes) -> Entry:
    """Octave stores text and empty matrices as numbers too, and 1:3 as its start and step."""
    entry = _describe_dataset(item, is_reversed=True)
    if b"range" in octave_type and "skipped" in entry:
        length = int(item.attrs["OCTAVE_RANGE_NELEM"])
        entry = {"shape": [1, length], "bytes": 8 * length, "is_range": True}
    elif re.search(b"string|bool", octave_type) or "OCTAVE_EMPTY_MATRIX" in item.parent.attrs:
        entry = {"skipped": "not numbers"}
    return entry | {"is_octave": True}


def _read_dataset(item: Any, entry: Entry) -> np.ndarray:
    array = np.asarray(item[()])
    if entry.get("is_range"):
        return array["base"] + array["increment"] * np.arange(entry["shape"][1])[None]
    return array.T if entry["is_reversed"] else array


def _serve_mat5(request: Request) -> tuple[dict[str, Entry], list[np.ndarray]]:
    """Only loading shows what is complex or inside a struct, so variables load one at a time."""
    from scipy.io import matlab

    wanted = [entry["path"] for entry in request["read"] or ()]
    entries: dict[str, Entry] = {}
    arrays = {}
    with open(request["file"], "rb") as file:  # noqa: PTH123
        variables = matlab.varmats_from_mat(file)
    for variable, stream in variables:
        if not variable or (wanted and variable not in [path.split(".")[0] for path in wanted]):
            continue
        try:
            [(_, shape, matlab_class)] = matlab.whosmat(stream)
        except TypeError:  # an object, such as a string or a table, has no shape
            continue
        if matlab_class == "cell" and wanted:
            return {}, _join_cells(matlab.loadmat(stream)[variable])
        if not re.fullmatch(r"double|single|u?int\d+|struct", matlab_class):
            entries[variable] = {"path": variable, "skipped": matlab_class}
        elif math.prod(shape) > request["most_values"]:
            entries[variable] = {"path": variable, "shape": shape, "bytes": 0}
        else:
            for path, array in _load_variable(variable, stream).items():
                entries[path] = {"path": path} | _describe_array(array)
                if path in wanted:
                    arrays[path] = array
    return entries, [arrays[path] for path in wanted]


def _load_variable(variable: str, stream: IO[bytes]) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    found = dict(_flatten(variable, loadmat(stream)[variable]))
    if any(array.dtype == np.uint8 for array in found.values()):
        # Only this shows a logical field, but it would also drop imaginary parts.
        typed = _flatten(variable, loadmat(stream, mat_dtype=True)[variable])
        found |= {path: array for path, array in typed if array.dtype == bool}
    return found


def _flatten(path: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if type(value) is not np.ndarray:  # sparse, or an object
        return
    if value.dtype.names and value.size == 1 and path.count(".") < _MAX_DEPTH:
        for field in value.dtype.names:
            yield from _flatten(f"{path}.{field}", value[field].item())
    else:
        yield path, value


def _describe_array(array: np.ndarray) -> Entry:
    if array.dtype.kind in "iuf":
        return {"shape": array.shape, "bytes": array.nbytes}
    return {"skipped": "complex" if array.dtype.kind == "c" else "not numbers"}


def _join_cells(cells: np.ndarray) -> list[np.ndarray]:
    matrices = [cell.item()[0] if cell.dtype.names else cell for cell in cells.ravel(order="F")]
    counts = np.array([matrix.shape[1] if matrix.size else 0 for matrix in matrices], np.int64)
    filled = [matrix for matrix in matrices if matrix.size] or [np.zeros((0, 0))]
    return [counts, np.concatenate(filled, axis=1, dtype=np.float64)]


if __name__ == "__main__":
    main()
