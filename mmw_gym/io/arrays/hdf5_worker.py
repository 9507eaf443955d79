"""The child process of `hdf5.py`. It runs as a script and imports nothing of ours, to start fast.

Standard input names the file and the datasets to write out as NPY; with none, all are listed.
"""

import io
import json
import math
import os
import sys
from typing import Any

os.environ["HDF5_PLUGIN_PRELOAD"] = "::"  # a file may not make the library load filter plugins

import h5py
import numpy as np


def main() -> None:
    request = json.load(sys.stdin)
    with h5py.File(request["file"], "r", locking=False) as file:
        if not request["datasets"]:
            found: list[Any] = []
            # This follows neither soft nor external links.
            file.visititems(lambda path, item: found.append(_describe(path, item)))
            print(json.dumps([description for description in found if description]))
        for path in request["datasets"]:
            buffer = io.BytesIO()
            np.save(buffer, file[path][()], allow_pickle=False)
            sys.stdout.buffer.write(buffer.getbuffer())


def _describe(path: str, item: Any) -> dict[str, Any] | None:
    if not isinstance(item, h5py.Dataset) or not isinstance(path, str) or path.startswith("#"):
        return None  # MATLAB keeps cells and objects under "#refs#" and "#subsystem#"
    if item.is_virtual or item.external:  # even asking for a shape could open those files
        return {"path": path, "shape": [0], "bytes": 0, "is_elsewhere": True}
    is_number = item.attrs.get("MATLAB_class") not in (b"char", b"logical")
    if item.dtype.kind not in "iuf" or not is_number or "MATLAB_empty" in item.attrs:
        return None
    if item.shape is None:
        return None
    size_bytes = item.dtype.itemsize * max(math.prod(item.shape), math.prod(item.chunks or ()))
    return {"path": path, "shape": item.shape, "bytes": size_bytes, "is_elsewhere": False}


if __name__ == "__main__":
    main()
