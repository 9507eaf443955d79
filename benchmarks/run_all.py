"""Runs every speed and quality benchmark in turn. Use a machine that is otherwise idle."""

import subprocess
import sys
from pathlib import Path

NOT_BENCHMARKS = {
    "deepsense.py",  # it needs files that are not ours to ship
    "drive_data.py",
    "drive_filter.py",  # these two are recipes, and take long
    "drive_network.py",
    "release.py",
    "run_all.py",
    "saved_problems.py",
    "specular_trace.py",
    "suite_references.py",
}


def main() -> None:
    for script in sorted(Path(__file__).parent.glob("*.py")):
        if script.name not in NOT_BENCHMARKS:
            print(f"\n## {script.name}\n", flush=True)
            subprocess.run([sys.executable, script], check=True)


if __name__ == "__main__":
    main()
