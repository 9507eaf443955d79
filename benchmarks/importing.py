"""Time and memory of importing large tables, and how fast a huge claim is refused.

    python benchmarks/importing.py

Each import runs in a fresh process, so that its peak memory is its own. Needs Linux or macOS.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from mmw_cli.output import print_table
from mmw_gym import InputError, save_trace
from mmw_gym.importers import import_trace

NUM_APS, NUM_UES, NUM_BEAMS = 10, 25, 40
READINGS_PER_SLOT = NUM_APS * NUM_UES * NUM_BEAMS


def write_long(path: Path, num_rows: int, as_spreadsheet: bool = False) -> None:
    """Plain, or as the slowest ordinary file: text ids, decimal commas, gaps, UTF-16."""
    rng = np.random.default_rng(0)
    row = "t{};AP {};UE {};Beam {};{}\r\n" if as_spreadsheet else "{},{},{},{},{}\n"
    with path.open("w", encoding="utf-16" if as_spreadsheet else "utf-8", newline="") as file:
        file.write((";" if as_spreadsheet else ",").join(["slot", "ap", "ue", "beam", "rss_dbm\n"]))
        for slot in range(num_rows // READINGS_PER_SLOT):
            cells = [f"{value:.2f}" for value in rng.uniform(-130, -50, READINGS_PER_SLOT)]
            if as_spreadsheet:
                cells = [cell.replace(".", ",") if cell < "-9" else "" for cell in cells]
            links = np.ndindex(NUM_APS, NUM_UES, NUM_BEAMS)
            file.writelines(row.format(slot, *at, c) for at, c in zip(links, cells, strict=True))


def write_wide(folder: Path, num_readings: int, num_beams: int = 250) -> None:
    rng = np.random.default_rng(0)
    folder.mkdir()
    header = "".join(f",Beam {beam + 1}" for beam in range(num_beams))
    for ap in range(4):
        rss_dbm = rng.uniform(-130, -50, (num_readings // (4 * num_beams), num_beams))
        rows = np.column_stack([np.arange(len(rss_dbm)) + 1, rss_dbm])
        pattern = "Point %d" + ",%.2f" * num_beams
        np.savetxt(folder / f"BS{ap}.csv", rows, pattern, header=header, comments="")


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def measure(source: Path) -> tuple[float, float, str]:
    """CPU seconds and added peak memory in MB to import and save, and the outcome."""
    before_mb, start_s = peak_mb(), time.process_time()
    try:
        trace = import_trace(source, report=lambda line: None)
        save_trace(trace, source.with_name("trace.npz"), overwrite=True)
        outcome = f"{np.prod(trace.shape):,} values"
    except InputError:
        outcome = "refused"
    return time.process_time() - start_s, peak_mb() - before_mb, outcome


def write_sources(folder: Path) -> dict[str, Path]:
    sources = {}
    for num_rows in (500_000, 1_000_000, 2_000_000):
        sources[f"Long CSV, {num_rows:,} rows"] = path = folder / f"{num_rows}.csv"
        write_long(path, num_rows)
    name = "The same in UTF-16, with text ids, decimal commas and gaps"
    sources[name] = path = folder / "spreadsheet.csv"
    write_long(path, 2_000_000, as_spreadsheet=True)
    sources["Wide CSVs, 2,000,000 readings"] = path = folder / "wide"
    write_wide(path, 2_000_000)
    sources["CSV with a stray UE 4,000,000,000"] = path = folder / "stray.csv"
    path.write_text("ap,ue,beam,rss_dbm\n0,0,0,-60\n0,1,0,-70\n0,4000000000,0,-80\n")
    sources["NPY header that claims 1.5 GB"] = path = folder / "claim.npy"
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (190, 1000, 1000)}
        np.lib.format.write_array_header_1_0(file, header)
    return sources


def main() -> None:
    rows = []
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        for name, source in write_sources(Path(folder)).items():
            cpu_s, added_mb, outcome = pool.submit(measure, source).result()
            files = source.iterdir() if source.is_dir() else [source]
            size_mb = sum(file.stat().st_size for file in files) / 1e6
            rows.append([name, f"{size_mb:.0f}", f"{cpu_s:.2f}", f"{added_mb:.0f}", outcome])
    print_table(["Source", "Size (MB)", "CPU (s)", "Added memory (MB)", "Result"], rows)


if __name__ == "__main__":
    main()
