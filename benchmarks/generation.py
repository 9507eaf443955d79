"""Speed and peak memory of writing and reading datasets. It needs 2 GB of temporary disk."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from page import Table, measure

ROWS, BATCH_ROWS = 50_000, 64
MAXRSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024
READ = f"""
import sys, time, mmw_datasets
stored = mmw_datasets.load("data")
if sys.argv[1] == "torch":
    from torch.utils.data import DataLoader
    batches = lambda: DataLoader(stored, {BATCH_ROWS}, shuffle=True, num_workers=int(sys.argv[2]))
else:
    batches = lambda: stored.batches({BATCH_ROWS}, shuffle_seed=0)
for _ in range(2):  # the first pass also checks the shards
    began_s = time.perf_counter()
    for batch in batches():
        batch["rss_dbm"].max()  # memory that is only mapped has yet to be paid for
print(time.perf_counter() - began_s)
"""


def run(folder: Path, *arguments: object) -> tuple[float, float]:
    """The time that Python prints or else takes, and the peak MB of its largest process."""
    began_s, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    time_s = float(printed) if arguments[0] == "-c" else time.perf_counter() - began_s
    return time_s, usage.ru_maxrss / MAXRSS_PER_MB


def datasets() -> Table:
    generate = "-m", "mmw_cli", "dataset", "generate"
    with tempfile.TemporaryDirectory() as name:
        run(folder := Path(name), *generate, "compiled", "--samples", 200)
        costs = {
            "Generating with exact, on two cores": (
                *generate,
                "data",
                "--samples",
                ROWS,
                "--workers",
                2,
            ),
            "Shuffled batches": ("-c", READ, "plain"),
            "DataLoader": ("-c", READ, "torch", 0),
            "DataLoader with two workers": ("-c", READ, "torch", 2),
        }
        rows = [
            [way, f"{ROWS / time_s:,.0f}", f"{peak_mb:,.0f}"]
            for way, arguments in costs.items()
            for time_s, peak_mb in [run(folder, *arguments)]
        ]
    return [f"{ROWS:,} rows", "Rows a second", "Peak memory (MB)"], rows


if __name__ == "__main__":
    measure(__doc__, datasets)
