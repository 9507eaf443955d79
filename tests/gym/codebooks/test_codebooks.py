import pickle

import gymnasium as gym
import numpy as np
import pytest
import samples
from samples import PATTERNS, read, write
from support import shared

from mmw_gym import InputError
from mmw_gym.codebooks import DftArray, Horn, MeasuredPatterns, make_codebook

MEASURED_DEG = np.array([-180, -90, 0, 90])
MEASURED_DBI = np.array([[-10, -4], [0, 12], [10, 0], [2, -8]])


def gain_db(codebook, azimuth_deg, elevation_deg=0):
    return 10 * np.log10(codebook.gain(np.asarray(azimuth_deg), np.asarray(elevation_deg)))


def sphere(count=20_000):
    """Evenly spread directions, in degrees."""
    index = np.arange(count) + 0.5
    return index * 137.50776405 % 360 - 180, np.degrees(np.arcsin(2 * index / count - 1))


def summed_element_by_element(rows, columns, beams_across, tilt_deg, azimuth_deg, elevation_deg):
    """|w^H a|^2, with the elements placed in space in half wavelengths."""
    azimuth, elevation, tilt = map(np.radians, (azimuth_deg, elevation_deg, tilt_deg))
    toward = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    row, column = np.indices((rows, columns)).reshape(2, -1)
    places = np.column_stack([row * np.sin(tilt), column, row * np.cos(tilt)])
    up, left = np.indices((rows, beams_across)).reshape(2, -1, 1)
    turns = row * (up - rows // 2) / rows + column * (left - beams_across // 2) / beams_across
    return (
        np.abs(np.exp(-2j * np.pi * turns) @ np.exp(1j * np.pi * places @ toward)) ** 2
    ).T / len(row)


@pytest.mark.parametrize(
    ("spec", "shape"),
    [
        ("ula:16", (1, 16, 16)),
        ("ULA:5", (1, 5, 12)),
        ("upa:4x8", (4, 8, 8)),
        ("upa:3X2", (3, 2, 5)),
    ],
)
@pytest.mark.parametrize("tilt_deg", [0, 25])
def test_dft_gains_equal_the_sum_over_elements(spec, shape, tilt_deg):
    directions = np.concatenate([sphere(200), [[0, 30, 90, -90, 180], [0] * 5]], axis=1)
    codebook = make_codebook(spec, shape[0] * shape[2], downtilt_deg=tilt_deg)
    expected = summed_element_by_element(*shape, tilt_deg, *directions)
    np.testing.assert_allclose(codebook.gain(*directions), expected, atol=1e-7)


def test_dft_beams_are_orthogonal_and_lossless():
    np.testing.assert_allclose(make_codebook("upa:4x8").gain(*sphere(100)).sum(axis=1), 32)
    np.testing.assert_allclose(make_codebook("ula:8").gain(*sphere()).mean(axis=0), 1, rtol=0.01)


def test_the_3gpp_element_and_the_tilt():
    element = make_codebook("ula:1:element=3GPP", downtilt_deg=20)
    assert gain_db(element, [0, 0, 180], [-20, 12.5, 0]).ravel() == pytest.approx([8, 5, -22])


@pytest.mark.parametrize(
    "text",
    [
        PATTERNS,
        "Chamber run\n" + PATTERNS.upper().replace(",", ";"),
        PATTERNS.replace("-180", "180").replace("-90", "270"),
        "Azimuth,Beam 10 (dBi),Beam 2 (dBi)\n-180,-4,-10\n-90,12,0\n0,0,10\n90,-8,2\n180,-4,-10\n",
        "az,sector,gain\ndeg,,dBi\n"
        + "".join(
            f"{MEASURED_DEG[row]},{beam + 59},{gain}\n"
            for (row, beam), gain in np.ndenumerate(MEASURED_DBI)
        ),
    ],
)
def test_measured_patterns_pass_through_their_samples_and_interpolate_in_db(tmp_path, text):
    codebook = make_codebook(write(tmp_path / "a.csv", text))
    np.testing.assert_allclose(gain_db(codebook, MEASURED_DEG), MEASURED_DBI, atol=1e-9)
    np.testing.assert_allclose(gain_db(codebook, [45, 135], 30), [[6, -4], [-4, -6]], atol=1e-9)


def test_a_folder_of_relative_levels_gets_one_common_offset(tmp_path):
    for name, levels in zip(("s_9", "s_10", "s_rx"), [*MEASURED_DBI.T, [50] * 4], strict=True):
        rows = [f"{np.radians(a)},0,{g + 30}" for a, g in zip(MEASURED_DEG, levels, strict=True)]
        write(tmp_path / f"{name}.csv", "\n".join(["pan_rad,snr_low,snr_mean", "1.0,,", *rows]))
    peaked = make_codebook(f"{tmp_path}:peak_dbi=15")
    np.testing.assert_allclose(gain_db(peaked, MEASURED_DEG), MEASURED_DBI + 3, atol=1e-9)
    for options in ("", ":elevation_width_deg=30"):
        lossless = make_codebook(f"{tmp_path}{options}")
        assert lossless.gain(*sphere()).mean() == pytest.approx(1, rel=0.01)
        assert np.ptp(gain_db(lossless, MEASURED_DEG) - MEASURED_DBI) < 1e-9
    assert gain_db(lossless, 0, 15) - gain_db(lossless, 0) == pytest.approx([-3, -3], abs=0.01)


def test_where_a_sweep_did_not_reach_a_beam_has_its_weakest_gain(tmp_path):
    text = "azimuth,gain_dbi\n-20,9\n-10,1\n0,5\n10,7\n20,9\n"
    codebook = make_codebook(write(tmp_path / "a.csv", text))
    assert gain_db(codebook, [20, 25, 30, 180, -40]).ravel() == pytest.approx([9, 5, 1, 1, 1])


@pytest.mark.parametrize(("name", "low", "high"), [("elevation", -20, 0), ("theta", 110, 90)])
def test_measured_elevations(tmp_path, name, low, high):
    text = f"phi,{name},gain_dbi\n0,{low},0\n180,{low},-8\n0,{high},10\n180,{high},-2\n"
    path = write(tmp_path / "a.csv", text)
    gains = gain_db(make_codebook(path), [0, 0, 0, 90], [-50, -5, 40, -10])
    assert gains.ravel() == pytest.approx([0, 7.5, 10, 0], abs=1e-9)
    assert gain_db(make_codebook(path, downtilt_deg=15), 0, -20) == pytest.approx([7.5])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("angle,gain_dbi\n-1.5,3\n1.5,4\n", "", ":angle_unit=rad"),
        ("angle,gain\n-90,0.1\n90,1\n", "", ":unit=linear"),
        (PATTERNS, ":unit=linear", "line 2: -10 cannot be a linear power"),
        (PATTERNS + "0,0,9\n", "", "line 4 and line 10 give different gains"),
        (PATTERNS + "0,,9\n", "", "line 10: the azimuth is missing"),
        (PATTERNS.replace("_deg", "_rad"), "", "line 2: -180 rad is no azimuth"),
        ("az,gain_h,gain_v\n0,1,2\n90,1,2\n", "", ":column=NAME"),
        (PATTERNS, ":peak=3", "did you mean peak_dbi|choose from peak_dbi"),
        (PATTERNS, ":peak_dbi=high", "must be a number"),
    ],
)
def test_unclear_patterns_name_the_option(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        make_codebook(f"{write(tmp_path / 'a.csv', text)}{options}")


def test_options_settle_unclear_patterns(tmp_path):
    path = write(tmp_path / "a.csv", "angle,h,v\n0,1,0.01\n3.14159265,1,0.1\n")
    codebook = make_codebook(f"{path}:angle_unit=rad:unit=linear:column=V:peak_dbi=0")
    assert gain_db(codebook, [0, 180]).ravel() == pytest.approx([-10, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("codebook", "arguments", "message"),
    [
        ("ula", {}, "unknown codebook 'ula'.*ula:16"),
        ("", {}, "unknown codebook"),
        ("ula:0", {}, "columns must be"),
        ("upa:1000x1000", {}, "num_beams must be"),
        ("upa:4x8", {"num_beams": 30}, "multiple of the array's 4 rows"),
        ("ula:8", {"beamwidth_deg": 10}, "beamwidth_deg has no effect"),
        ("ula:8:peak_dbi=3", {}, "unknown codebook option"),
        ("horn:element=3gpp", {}, "element has no effect"),
        (Horn(8), {"num_beams": 4}, "the codebook has 8"),
        (Horn(8), {"downtilt_deg": 4}, "downtilt_deg has no effect"),
        (DftArray, {}, "must be an object"),
    ],
)
def test_no_argument_is_ignored(codebook, arguments, message):
    with pytest.raises(InputError, match=message):
        make_codebook(codebook, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MEASURED_DBI.T, MEASURED_DEG), "must have shape"),
        ((MEASURED_DBI, MEASURED_DEG[::-1]), "rising"),
        ((MEASURED_DBI, [0, 90, 180, 360]), "less than 360"),
        ((MEASURED_DBI * np.nan, MEASURED_DEG), "finite"),
    ],
)
def test_a_table_of_gains_is_checked(arguments, message):
    with pytest.raises(InputError, match=message):
        MeasuredPatterns(*arguments)


@pytest.fixture(params=["horn", "ula:8", "upa:2x4:element=3gpp", "measured"])
def spec(request, tmp_path):
    is_measured = request.param == "measured"
    return str(write(tmp_path / "a.csv", PATTERNS)) if is_measured else request.param


def test_traced_paths_meet_each_codebook_as_each_ap_faces(spec):
    facing_deg = np.array([30.0, -140.0])
    trace, _ = read(samples.sionna_paths())
    radio = {"ap_orientation_deg": facing_deg, "downtilt_deg": 5, "tx_power_dbm": 20}
    observation, _ = gym.make("MmwSel-v0", trace=trace, codebook=spec, **radio).reset(seed=0)
    path_db, azimuth_deg, zenith_deg = samples.line_of_sight()
    codebook = pickle.loads(pickle.dumps(make_codebook(spec, downtilt_deg=5)))
    beam_db = gain_db(codebook, azimuth_deg - facing_deg[:, None], 90 - zenith_deg)
    np.testing.assert_allclose(observation["rss"], 20 + path_db[..., None] + beam_db, atol=0.01)


def test_turning_one_ap_changes_only_its_own_statistical_channel(spec):
    still, turned = (
        gym.make("MmwSel-4x10-v0", codebook=spec, ap_orientation_deg=facing).reset(seed=1)[0]["rss"]
        for facing in (0, [0, 0, 75, 0])
    )
    assert still.shape[2] == make_codebook(spec).num_beams
    assert (still != turned).any(axis=(1, 2)).tolist() == [False, False, True, False]


def test_the_talon_sectors_keep_their_measured_differences():
    folder = shared("data/talon_sectors")
    files = sorted(folder.glob("*_[0-9][0-9].csv"))
    tables = np.array([np.genfromtxt(file, delimiter=",", skip_header=1) for file in files])
    codebook = make_codebook(f"{folder}:peak_dbi=15")
    offset_db = gain_db(codebook, np.degrees(tables[0, :, 0])) - tables[:, :, 1].T
    assert codebook.num_beams == 36
    assert np.nanmax(np.abs(offset_db - 15 + np.nanmax(tables[:, :, 1]))) < 0.01
