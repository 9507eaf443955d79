"""Speed and peak memory of writing and reading datasets, beside an earlier release.

The network has the default size. `labels` times whole commands, start-up included. `reads` needs
2 GB of temporary disk, and its files come from the system's cache.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

from release import ROOT, add_release_flag, environment_of, in_turns, source_of

ROWS_PER_WORKER = 5000
STORED_ROWS = (5000, 50_000)
BATCH_ROWS = 64
TIMED_BATCHES = 150
READING_ROUNDS = 3
MAXRSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024

WRITE_TRACE = """
import numpy as np
np.save("trace.npy", np.random.default_rng(0).uniform(-120, -50, (9, 200, 36)))
"""
READ_ALL = f"""
import sys, mmw_datasets
for batch in mmw_datasets.load(sys.argv[1]).batches({BATCH_ROWS}, shuffle_seed=0):
    pass
"""

Table = tuple[list[str], list[list[str]]]


class Run(NamedTuple):
    """`cpu_s` counts all of a command's processes, and `peak_mb` the largest."""

    wall_s: float
    cpu_s: float
    peak_mb: float
    printed: str


def run(source: Path, scratch: Path, *arguments: object) -> Run:
    """Run Python in the folder `scratch`, on the packages in `source`."""
    began_s = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=scratch, env=environment_of(source), stdout=subprocess.PIPE, text=True
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    wall_s, cpu_s = time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime
    return Run(wall_s, cpu_s, usage.ru_maxrss / MAXRSS_PER_MB, printed)


def dataset(source: Path, scratch: Path, *arguments: object) -> Run:
    return run(source, scratch, "-m", "mmw_cli", "dataset", *arguments)


def labels(release: str, scratch: Path) -> list[Table]:
    sources = {release: source_of(release), "this tree": ROOT}
    for name, source in sources.items():
        dataset(source, scratch, "generate", f"compiled by {name}", "--samples", 200)
    rows = []
    for workers in (1, 2):
        samples, speeds = workers * ROWS_PER_WORKER, []
        for name, source in sources.items():
            folder = f"{workers} of {name}"
            options = "--samples", samples, "--workers", workers
            spent = dataset(source, scratch, "generate", folder, *options)
            quality = json.loads(dataset(ROOT, scratch, "info", folder, "--json").printed)["labels"]
            speeds.append(quality["proven_rows"] / spent.wall_s)
            rows.append(
                [
                    f"{workers}, {name}",
                    f"{samples:,}",
                    f"{100 * quality['share_proven']:.2f} %",
                    f"{quality['mean_value_bps'] / 1e9:.4f}",
                    f"{1000 * spent.cpu_s / samples:.2f}",
                    f"{speeds[-1]:,.0f}",
                    f"{speeds[-1] / speeds[0]:.2f}",
                ]
            )
    header = ["Workers", "Rows", "Proven", "Mean Gbit/s", "CPU ms a row", "Proven rows/s", "Ratio"]
    return [(header, rows)]


def shuffled_rows_per_s(folder: str) -> dict[str, float]:
    """Each way to read. The first pass checks every shard, so the others need not."""
    import numpy as np
    from torch.utils.data import DataLoader

    import mmw_datasets

    def speed(batches, count=TIMED_BATCHES):
        began_s, rows = time.perf_counter(), 0
        for batch in islice(batches, count):
            np.asarray(batch["rss_dbm"]).max()  # memory that is only mapped has yet to be paid for
            rows += len(batch["value_bps"])
        return rows / (time.perf_counter() - began_s)

    stored = mmw_datasets.load(folder)
    speeds = {
        "`batches`, first pass": speed(stored.batches(BATCH_ROWS, shuffle_seed=0), None),
        "`batches`": speed(stored.batches(BATCH_ROWS, shuffle_seed=1)),
    }
    for workers in (0, 2):
        batches = iter(DataLoader(stored, BATCH_ROWS, shuffle=True, num_workers=workers))
        speed(batches, 10)  # the workers start
        speeds[f"`DataLoader`, {workers} workers"] = speed(batches)
    return speeds


def reads(release: str, scratch: Path) -> list[Table]:
    """Rows are as cheap as can be, so that any that pile up before the disk would show."""
    run(ROOT, scratch, "-c", WRITE_TRACE)
    cheap = "--trace", "trace.npy", "--labeler", "ngub1"
    dataset(ROOT, scratch, "generate", "compiled", "--samples", 2, "--workers", 1, *cheap)
    peaks = []
    for samples in STORED_ROWS:
        writing = dataset(ROOT, scratch, "generate", samples, "--samples", samples, *cheap)
        reading = run(ROOT, scratch, "-c", READ_ALL, samples)
        peaks.append([f"{figure:,.0f}" for figure in (samples, writing.peak_mb, reading.peak_mb)])
    folder = str(scratch / str(samples))
    before, now = (
        {way: median(result[way] for result in results) for way in results[0]}
        for results in in_turns(release, shuffled_rows_per_s, folder, rounds=READING_ROUNDS)
    )
    speeds = [
        [way, f"{before[way]:,.0f}", f"{now[way]:,.0f}", f"{now[way] / before[way]:.1f}"]
        for way in now
    ]
    return [
        ([f"Shuffled rows/s, of {samples:,}", release, "this tree", "Ratio"], speeds),
        (["Rows", "Peak MB writing", "Peak MB reading"], peaks),
    ]


def main() -> None:
    from mmw_cli.output import print_table

    parts = {"labels": labels, "reads": reads}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="default: both")
    add_release_flag(parser)
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        with tempfile.TemporaryDirectory() as scratch:
            for header, rows in parts[name](options.release, Path(scratch)):
                print_table(header, rows)
                print()


if __name__ == "__main__":
    main()
