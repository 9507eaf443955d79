"""Logs with time stamps, and drives of unequal length."""

import numpy as np
import pytest
from samples import read, write, write_deepsense

from mmw_gym import InputError, MmwSelEnv, Trace, load_trace, save_trace

LENGTHS = 4, 6, 5
DRIVE = np.repeat([1, 2, 3], LENGTHS)
STEP = np.concatenate([np.arange(length) for length in LENGTHS])
SWEEPS_DBM = np.column_stack([-50.0 - 10 * DRIVE - STEP, -90.0 + STEP])


def log_of(times, name="Time"):
    rows = "".join(f'"{time}",m,car,1,{-50 - index}\n' for index, time in enumerate(times))
    return f"{name},AP,UE,Beam,RSS (dBm)\n{rows}"


def assert_side_by_side(trace):
    assert trace.ue_slots.tolist() == list(LENGTHS)
    np.testing.assert_array_equal(trace.rss_dbm[STEP, 0, DRIVE - 1], SWEEPS_DBM)


@pytest.mark.parametrize(
    ("name", "times", "slot_s"),
    [
        ("Time", ["23:59:58", "23:59:59", "00:00:00", "00:00:01"], 1),
        ("Time", ["10:00:00,25", "10:00:00,5", "10:00:00,75"], 0.25),
        ("Time", ["59:58.9", "59:59.5", "00:00.1"], 0.6),
        ("Time", ["9:59:59", "10:00:01"], 2),
        ("Time", ["23:58", "23:59", "0:00"], None),
        (
            "Time",
            ["Thu Mar 06 10:00:00 2025", "Fri Mar 07 10:00:00 2025", "Sat Mar 08 10:00:00 2025"],
            None,
        ),
        ("Time", ["2025-10-26T02:59:59+02:00", "2025-10-26T02:00:00+01:00"], 1),
        ("Time", ["31.12.2025 23:59:59,9", "01.01.2026 0:00:00"], 0.1),
        ("Time", ["morning", "noon", "evening"], None),
        ("Time (s)", [0.0, 0.101, 0.199, 0.3, 0.6], 0.1),
        ("timestamp_ms", [1741078800000, 1741078800020, 1741078800040], 0.02),
        ("Time", [0.5, 1.0, 1.5], None),
        ("frame", [7, 8, 9], None),
    ],
)
def test_time_runs_forward_and_keeps_its_step(tmp_path, name, times, slot_s):
    trace, _ = read(write(tmp_path / "a.csv", log_of(times, name)))
    assert trace.rss_dbm.ravel().tolist() == [-50 - index for index in range(len(times))]
    assert trace.slot_s == pytest.approx(slot_s)
    assert trace.slot_labels == tuple(map(str, times))


@pytest.mark.parametrize(
    ("name", "times", "message"),
    [
        ("frame", [1022, 1023, 0, 1], "line 4: the slot falls from 1023 to 0"),
        ("frame", [1020, 1022, 0, 2], "add 1024"),
        ("Time", ["00:00:01", "00:00:00", "23:59:59"], "may pass midnight"),
    ],
)
def test_a_time_of_unclear_order_is_refused(tmp_path, name, times, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.csv", log_of(times, name)))


@pytest.mark.parametrize("apart", [(7, 0, 0), (0, 9, 0), (0, 0, 3), (40, 20, 10)])
@pytest.mark.parametrize("jitter_ms", [0, 2])
def test_cells_ues_or_beams_that_are_stamped_apart_are_binned(tmp_path, apart, jitter_ms):
    rng = np.random.default_rng(0)
    rss_dbm, late_ms = rng.integers(-90, -50, (9, 2, 2, 2)), rng.uniform(-1, 1, 9) * jitter_ms
    rows = [
        f"{1030 + 100 * slot + np.dot(link, apart) + late_ms[slot]:.1f},{str(link)[1:-1]},{dbm}\n"
        for (slot, *link), dbm in np.ndenumerate(rss_dbm)
    ]
    path = write(tmp_path / "a.csv", "time_ms,PCI,UE,SSB,RSS\n" + "".join(rows))
    with pytest.raises(InputError, match=r"stamped apart.*--slot-s"):
        read(path)
    trace, said = read(path, slot_s=0.1)
    assert (trace.slot_s, "Warning" in said) == (0.1, False)
    np.testing.assert_array_equal(trace.rss_dbm, rss_dbm)
    assert "Warning: nearly every slot has just one" in read(path, slot_s=0.001)[1]


def test_readings_in_one_slot_are_averaged_in_linear_power(tmp_path):
    text = "time_s,beam_0,beam_1\n0,-60,-80\n0.05,-70,-80\n0.1,-50,-80\n0.15,-50,-80\n"
    trace, _ = read(write(tmp_path / "a.csv", text), slot_s=0.1)
    assert trace.rss_dbm[:, 0, 0, 0] == pytest.approx([-62.5964, -50], abs=1e-4)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time_s,drive", "{clock},{drive}", {}),
        ("time_s,drive", "{clock},{drive}", {"columns": "ue=drive"}),
        ("time_s,drive", "{step},{drive}", {}),
        ("time_s,ue", "{clock},{drive}", {}),
        ("time_s,lap", "{step},{drive}", {"columns": "drive=lap"}),
        ("time_s,ue,lap", "{step},car,{drive}", {"columns": "drive=lap"}),
        ("time_s,ue", "{paused},car", {"columns": "drive=ue"}),
        ("drive", "{drive}", {"slot_s": 0.1}),
        ("ue", "{drive}", {"slot_s": 0.1, "axes": "slot,beam"}),
    ],
)
def test_drives_in_a_table_move_side_by_side(tmp_path, header, row, options):
    lines = [f"{header},lat,lon,beam_0,beam_1"]
    for at, (drive, step) in enumerate(zip(DRIVE, STEP, strict=True)):
        ids = row.format(clock=at / 10, step=step / 10, paused=at / 10 + 5 * drive, drive=drive)
        lines.append(f"{ids},60,{step / 1e4},{SWEEPS_DBM[at, 0]},{SWEEPS_DBM[at, 1]}")
    trace, said = read(write(tmp_path / "a.csv", "\n".join(lines)), **options)
    assert_side_by_side(trace)
    assert trace.slot_s == 0.1
    assert not any(word in said for word in ("Absent", "Warning", "not used"))
    # At 60 degrees north, a degree of longitude has half of the equator's 111.2 km.
    assert trace.ue_pos[:, 0, 0] == pytest.approx(5.56 * np.array([0, 1, 2, 3, 3, 3]), abs=0.01)


def test_logs_that_would_make_up_outages_or_jumps_are_warned_of(tmp_path):
    rows = "".join(f"{step},u{drive},-60,-70\n" for drive, step in zip(DRIVE, STEP, strict=True))
    said = read(write(tmp_path / "a.csv", f"time_s,ue,beam_0,beam_1\n{rows}"))[1]
    assert "Warning: the UEs' logs begin or end at different times, so 17%" in said
    said = read(write(tmp_path / "a.csv", log_of([0, 1, 2, 60, 61], "time_s")))[1]
    assert "Warning: the channel jumps at 1 pause" in said


def test_drives_in_arrays(mmw, tmp_path):
    xy_m = np.column_stack([STEP, DRIVE])
    np.savez("all.npz", power=SWEEPS_DBM, seq=DRIVE, xy=xy_m, slot_s=0.1)
    np.save("power.npy", SWEEPS_DBM), np.save("seq.npy", DRIVE[:, None]), np.save("xy.npy", xy_m)
    mmw("import", "all.npz", "a.npz", "--variable", "power", "--drives", "seq", "--positions", "xy")
    flags = "--drives", "seq.npy", "--positions", "xy.npy", "--slot-s", 0.1
    mmw("import", "power.npy", "b.npz", *flags)
    in_memory = read(SWEEPS_DBM, drives=DRIVE, positions=xy_m, slot_s=0.1)[0]
    for trace in load_trace("a.npz"), load_trace("b.npz"), in_memory, read("a.npz")[0]:
        assert_side_by_side(trace)
        assert (trace.slot_s, trace.ue_labels) == (0.1, ("1", "2", "3"))
        assert trace.ue_pos[STEP, DRIVE - 1, :2].tolist() == xy_m.tolist()
    assert read("a.npz", ues="3")[0].ue_slots.tolist() == [5]
    assert read(SWEEPS_DBM, axes="sweep,beam")[0].shape == (15, 1, 1, 2)
    with pytest.raises(InputError, match="not a number for each of 15 sweeps"):
        read(SWEEPS_DBM, drives=DRIVE[1:])


def test_an_episode_stays_within_each_drive():
    trace, starts = read(SWEEPS_DBM, drives=DRIVE)[0], set()
    env = MmwSelEnv(trace=trace)
    assert (env.config.num_ues, env.config.num_slots) == (3, 4)
    for seed in range(40):
        seen = [env.reset(seed=seed)[0], *(env.step([0, 0])[0] for _ in range(4))]
        steps = np.array([each["rss"][0, :, 1] + 90 for each in seen])
        assert (np.diff(steps[:4], axis=0) == 1).all()
        assert (steps[4] == np.minimum(steps[3] + 1, np.array(LENGTHS) - 1)).all()
        starts |= set(enumerate(steps[0].tolist()))
    assert starts == {(0, 0), (1, 0), (1, 1), (1, 2), (2, 0), (2, 1)}

    drops = MmwSelEnv(trace=trace, independent_drops=True)
    firsts = {dbm for seed in range(60) for dbm in drops.reset(seed=seed)[0]["rss"][0, :, 0]}
    assert firsts == set(SWEEPS_DBM[:, 0])
    with pytest.warns(UserWarning, match="1 of the 3 drives are shorter"):
        assert MmwSelEnv(trace=trace, num_slots=5).channel.points.tolist() == [1, 2]
    with pytest.raises(InputError, match="the longest drive has 6"):
        MmwSelEnv(trace=trace, num_slots=7)


def test_only_a_trace_of_drives_needs_the_new_format(tmp_path):
    trace = read(SWEEPS_DBM, drives=DRIVE)[0]
    plain = Trace(trace.rss_dbm)
    for version, each in enumerate([plain, trace], 1):
        save_trace(each, tmp_path / f"{version}.npz")
        assert np.load(tmp_path / f"{version}.npz")["format_version"] == version
    assert plain.checksum() != trace.checksum()
    with pytest.raises(InputError, match="a drive lasts 1 to 6"):
        Trace(trace.rss_dbm, ue_slots=[4, 7, 5])


def test_track_on_a_trace_that_stands_still_is_warned_of():
    with pytest.warns(UserWarning, match="has no time axis"):
        MmwSelEnv(task="MmwSel-Track-v0", trace="munich")


def test_deepsense_scenarios_are_put_on_one_scale(tmp_path):
    snr = np.column_stack([np.zeros(15), STEP + 1.0, DRIVE])
    for number, floor in (2, 0.05), (10, 0.5):
        write_deepsense(tmp_path, number, floor * (1 + snr), DRIVE, np.column_stack([STEP, DRIVE]))
    trace, said = read(tmp_path)
    assert trace.ue_labels == ("s2_1", "s2_2", "s2_3", "s10_1", "s10_2", "s10_3")
    for first in 0, 3:
        rss_dbm = trace.rss_dbm[STEP, 0, first + DRIVE - 1]
        np.testing.assert_allclose(10 ** ((rss_dbm + 78) / 10), snr, rtol=1e-4, atol=1e-9)
    assert trace.ue_pos[3, 4] == pytest.approx([3, 2, 0], abs=0.01)
    assert "Warning" not in said
    assert read(tmp_path, ues="s10_*")[0].ue_slots.tolist() == list(LENGTHS)
    next(tmp_path.glob("scenario2_seq*")).unlink()
    with pytest.raises(InputError, match=r"scenario2_seq_index_1-15\.npy is missing"):
        read(tmp_path)
