"""Runs the notebooks (all, or those named) and stores their outputs in place."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from mmw_gym.io.atomic import atomic_write


def execute(path: Path) -> nbformat.NotebookNode:
    """Run in an empty folder. Timings and standard error describe the machine, so they go."""
    notebook = nbformat.read(path, as_version=4)
    if "MMW_SMALL" in os.environ:  # the tests shrink a notebook by what its cells' metadata add
        for cell in notebook.cells:
            cell.source += "\n" + cell.metadata.get("small", "")
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, timeout=1200).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


def main() -> None:
    for path in list(map(Path, sys.argv[1:])) or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = execute(path)
        with atomic_write(path, overwrite=True) as scratch:
            nbformat.write(notebook, scratch)


if __name__ == "__main__":
    main()
