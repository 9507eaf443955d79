"""Runs the benchmarks in turn, and passes on --write. Use a machine that is otherwise idle."""

import subprocess
import sys
from pathlib import Path

# The last two need files that are not ours to ship.
LEFT_OUT = {"page.py", "run_all.py", "deepsense.py", "tr38901_calibration.py"}

if __name__ == "__main__":
    for script in sorted(Path(__file__).parent.glob("*.py")):
        if script.name not in LEFT_OUT:
            print(f"## {script.name}\n", flush=True)
            subprocess.run([sys.executable, script, *sys.argv[1:]], check=True)
