"""Runs a measurement on an earlier release and on this tree, in turns. Needs a git clone."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

RELEASE = "a8050ca"
ROOT = Path(__file__).parents[1]

_CALL = """
import json, runpy, sys
script, name, arguments = sys.argv[1:]
print("\\n" + json.dumps(runpy.run_path(script)[name](*json.loads(arguments))))
"""


def add_release_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", default=RELEASE, help="the commit to compare with")


def source_of(release: str) -> Path:
    """The release's files. They stay under `build/`, so its loops compile only once."""
    folder = ROOT / "build" / "releases" / release
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        scratch = Path(tempfile.mkdtemp(dir=folder.parent))
        subprocess.run(["tar", "-x"], input=archive, cwd=scratch, check=True)
        scratch.rename(folder)
    return folder


def environment_of(source: Path, **variables: str) -> dict[str, str]:
    """For a process that imports the packages from `source`. Start it in another folder."""
    folders = [source, source / "agents", source / "datasets", ROOT / "benchmarks"]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, folders)), **variables}


def call(source: Path, function: Callable[..., Any], *arguments: Any, **variables: str) -> Any:
    """`function(*arguments)` in a new process, on the packages in `source`.

    The arguments and the result are JSON values, and `variables` go into its environment. The
    function's script is run there, so it may import only what both releases have.
    """
    script = Path(function.__code__.co_filename).resolve()
    command = [sys.executable, "-c", _CALL, script, function.__name__, json.dumps(arguments)]
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(
            command, cwd=folder, env=environment_of(source, **variables), text=True
        )
    return json.loads(output.splitlines()[-1])


def in_turns(
    release: str, function: Callable[..., Any], *arguments: Any, rounds: int = 1
) -> tuple[list[Any], list[Any]]:
    """The results of `rounds` calls on the release, and of as many on this tree."""
    before, now = [], []
    for _ in range(rounds):
        before.append(call(source_of(release), function, *arguments))
        now.append(call(ROOT, function, *arguments))
    return before, now
