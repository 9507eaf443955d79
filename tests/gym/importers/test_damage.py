"""A damaged file of any format is read, or gets one clear line: no crash, warning or huge array."""

import zipfile

import numpy as np
import pytest
import samples
import scipy.io
from samples import LONG, PATTERNS, RSS_DBM, little_memory, read, write

from mmw_gym import InputError, load_trace, save_trace
from mmw_gym.codebooks import make_codebook
from mmw_gym.importers import import_problem

INSERTS = [b'"', b",", b";", b"\n", b"-", b"9" * 12, b"e999", b"\xff", b"\0", b"[", b"}", b"nan"]


def write_format(name, folder):
    """The files to damage, and a function that reads them."""
    path, reader = folder / f"rss_dbm.{name.partition(' ')[0]}", read
    match name:
        case "csv long":
            write(path, LONG)
        case "csv utf-16":
            write(path, LONG.replace(",", ";").replace(".", ","), "utf-16")
        case "csv patterns":
            write(path, PATTERNS)
            reader = make_codebook
        case "csv weights":
            write(path, "ue,weight\n0,1.5\n1,2\n2,0.25\n")
            return [path], lambda: import_problem(RSS_DBM, weights=path, report=len)
        case "npy":
            np.save(path, RSS_DBM)
        case "npz":
            np.savez(path, rss_dbm=RSS_DBM)
        case "npz trace":
            save_trace(read(samples.write_qd(folder / "qd"))[0], path)
        case "npz loaded":
            save_trace(read(samples.write_wide(folder / "wide"))[0], path)
            reader = load_trace
        case "mat 5" | "mat 7":
            arrays = {"run": {"rss_dbm": RSS_DBM, "name": "lab"}, "n": 3}
            scipy.io.savemat(path, arrays, do_compression=name == "mat 7")
        case "mat 7.3":
            samples.write_mat73(path, rss_dbm=RSS_DBM)
        case "h5 octave":
            samples.write_octave_hdf5(path, rss_dbm=RSS_DBM, name=b"lab")
        case "xlsx":
            samples.write_workbook(path, sweep=LONG)
        case "xlsx inside":  # a checksum would catch damage to the zip file before any parser
            with zipfile.ZipFile(samples.write_workbook(path, sweep=LONG)) as archive:
                archive.extractall(folder / "parts")
            files = sorted((folder / "parts/xl").rglob("[sw]*.xml"))
            return files, lambda: read(zip_folder(folder / "parts", path))
        case "csv bare":
            write(path, LONG.partition("\n")[2])
            return [path], lambda: read(path, axes="ap,ue,beam", average=True)
        case _:
            getattr(samples, f"write_{name}")(folder)
            return sorted(folder.rglob("*.*")), lambda: read(folder)
    return [path], lambda: reader(path)


def zip_folder(folder, path):
    with zipfile.ZipFile(path, "w") as archive:
        for file in folder.rglob("*.*"):
            archive.write(file, file.relative_to(folder))
    return path


def damage(data, rng):
    start = int(rng.integers(len(data)))
    end = start + int(rng.integers(1, 9))
    match rng.integers(5):
        case 0:
            return data[:start]
        case 1:
            return data[:start] + data[end:]
        case 2:
            return data[:start] + INSERTS[rng.integers(len(INSERTS))] + data[start:]
        case 3:
            return data[:start] + rng.bytes(end - start) + data[end:]
    return data[:start] + bytes([data[start] ^ 1 << rng.integers(8)]) + data[start + 1 :]


ROUNDS = dict.fromkeys(["csv long", "csv utf-16", "csv patterns", "csv weights", "wide"], 40)
ROUNDS |= dict.fromkeys(["npy", "npz", "npz trace", "npz loaded", "mat 5", "mat 7"], 40)
ROUNDS |= {"qd": 40, "deepmimo": 20, "mat 7.3": 3, "h5 octave": 10, "xlsx": 20, "xlsx inside": 20}
ROUNDS |= dict.fromkeys(["csv bare", "insite", "qd_text", "deepmimo_v2", "deepmimo_v3"], 30)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "rounds"), ROUNDS.items())
def test_damage_gives_only_clear_errors(tmp_path, name, rounds):
    files, reader = write_format(name, tmp_path)
    reader()
    rng, messages = np.random.default_rng(list(name.encode())), []
    with little_memory():
        for _ in range(rounds):
            path = files[rng.integers(len(files))]
            intact = path.read_bytes()
            path.write_bytes(damage(intact, rng))
            try:
                reader()
            except InputError as error:
                messages.append(str(error))
            path.write_bytes(intact)
    assert messages
    for message in messages:
        assert str(tmp_path) in message or "weights[" in message
        assert message.isprintable()
        assert len(message) < 500 + len(str(tmp_path))
