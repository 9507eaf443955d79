"""Time and memory of importing large sources, and how fast a huge claim is refused.

Each import runs in a fresh process, so that its peak memory is its own. Needs Linux or macOS.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io
from page import Table, measure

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


def write_log(path: Path, num_rows: int) -> None:
    """A scanner's drives of unequal length, in which each row has a time stamp of its own."""
    rng, start = np.random.default_rng(0), np.datetime64("2025-03-04T09:00:00.000")
    with path.open("w") as file:
        file.write("Time,Drive,Latitude,Longitude,PCI,SSB,RSS (dBm)\n")
        for drive, row in enumerate(np.split(np.arange(num_rows), num_rows // 20_000)):
            for part, own in enumerate(np.split(row, [64 * rng.integers(100, 200)])):
                sweep, link = np.divmod(own - own[0], 64)
                times = start + 60_000 * (2 * drive + part) + 100 * sweep + link
                columns = times.astype(str), sweep * 1e-5, link, rng.uniform(-110, -50, len(own))
                file.writelines(
                    f"{time},{2 * drive + part},{48 + way:.6f},11.5,"
                    f"{at // 16},{at % 16},{dbm:.1f}\n"
                    for time, way, at, dbm in zip(*(c.tolist() for c in columns), strict=True)
                )


def write_wide(folder: Path, num_readings: int, num_beams: int = 250) -> None:
    rng = np.random.default_rng(0)
    folder.mkdir()
    header = "".join(f",Beam {beam + 1}" for beam in range(num_beams))
    for ap in range(4):
        rss_dbm = rng.uniform(-130, -50, (num_readings // (4 * num_beams), num_beams))
        rows = np.column_stack([np.arange(len(rss_dbm)) + 1, rss_dbm])
        pattern = "Point %d" + ",%.2f" * num_beams
        np.savetxt(folder / f"BS{ap}.csv", rows, pattern, header=header, comments="")


def write_workbook(path: Path, num_rows: int) -> None:
    book, rng = openpyxl.Workbook(write_only=True), np.random.default_rng(0)
    sheet = book.create_sheet()
    sheet.append(["ap", "ue", "beam", "rss_dbm"])
    for link in np.ndindex(NUM_APS, num_rows // (NUM_APS * NUM_BEAMS), NUM_BEAMS):
        sheet.append([*link, round(rng.uniform(-130, -50), 2)])
    book.save(path)


def write_paths(folder: Path, tool: str, num_paths: int) -> None:
    """Four APs, and ten paths on each link."""
    folder.mkdir()
    shape = (4, num_paths // 40, 10, 3)
    paths = np.random.default_rng(0).uniform([-130, 0, 0], [-80, 360, 180], shape).round(4)
    for ap, links in enumerate(paths):
        if tool == "InSite":
            lines = [f"{len(links)}\n"]
            points = "Tx-R-Rx\n" + " 0.5000000E+02   0.1700000E+02   0.5000000E+01\n" * 3
            for ue, link in enumerate(links.tolist()):
                lines.append(f"{ue + 1} 10\n-80.0 0.1E-06 0.1E-08\n")
                lines += [
                    f"1 1 {db} 12.5 0.1E-06 85.0 7.0 {el} {az}\n{points}" for db, az, el in link
                ]
            (folder / f"city.paths.t{ap + 1:03}_01.r002.p2m").write_text("".join(lines))
        elif tool == "Q-D text":  # the links of one UE, over time
            steps = links.swapaxes(1, 2)[:, [0, 0, 0, 2, 1, 2, 1]].tolist()
            lines = ["\n".join(["10", *(str(row)[1:-1] for row in step), ""]) for step in steps]
            (folder / f"Tx{ap}Rx4.txt").write_text("".join(lines))
        else:
            cells = np.array([[{"p": link.T[[0, 0, 0, 1, 2, 1, 2, 0]]} for link in links]])
            arrays = {"channels": cells, "rx_locs": np.zeros((len(links), 5))}
            scipy.io.savemat(folder / f"BS{ap + 1}_UE_0-{len(links)}.mat", arrays)


def usage() -> np.ndarray:
    """CPU seconds with those of children, and this process's peak memory in MB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return np.array([sum(os.times()[:4]), peak * (1e-6 if sys.platform == "darwin" else 1024e-6)])


def cost_of(source: Path) -> tuple[float, float, bool]:
    """CPU seconds and added peak memory in MB to import and save, and whether it was refused."""
    before = usage()
    try:
        slot_s = 0.1 if source.stem.startswith("log") else None
        trace = import_trace(source, slot_s=slot_s, report=lambda line: None)
        save_trace(trace, source.with_name("trace.npz"), overwrite=True)
    except InputError:
        return *(usage() - before), True
    return *(usage() - before), False


def write_sources(folder: Path) -> dict[str, Path]:
    sources = {}
    for name, file, write in (
        ("Long CSV, 2,000,000 rows", "long.csv", write_long),
        ("The same in UTF-16", "sheet.csv", partial(write_long, as_spreadsheet=True)),
        ("Wide CSVs, 2,000,000 readings", "wide", write_wide),
        ("Log of drives, 2,000,000 rows", "log.csv", write_log),
    ):
        sources[name] = folder / file
        write(folder / file, 2_000_000)
    sources["Workbook, 200,000 rows"] = path = folder / "book.xlsx"
    write_workbook(path, 200_000)
    for tool in ("InSite", "DeepMIMO v3", "Q-D text"):
        sources[f"{tool}, 400,000 paths"] = path = folder / tool
        write_paths(path, tool, 400_000)
    sources["CSV with a stray UE 4,000,000,000"] = path = folder / "stray.csv"
    path.write_text("ap,ue,beam,rss_dbm\n0,0,0,-60\n0,1,0,-70\n0,4000000000,0,-80\n")
    sources["NPY header that claims 1.5 GB"] = path = folder / "claim.npy"
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (190, 1000, 1000)}
        np.lib.format.write_array_header_1_0(file, header)
    return sources


def importing() -> Table:
    rows = []
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        # A new process starts with its parent's peak memory, so the parent writes nothing.
        for name, source in pool.submit(write_sources, Path(folder)).result().items():
            cpu_s, added_mb, is_refused = pool.submit(cost_of, source).result()
            rows.append([name + ", refused" * is_refused, f"{cpu_s:.2f}", f"{added_mb:.0f}"])
    return ["Source", "CPU (s)", "Added memory (MB)"], rows


if __name__ == "__main__":
    measure(__doc__, importing)
