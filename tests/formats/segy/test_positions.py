import numpy as np
import pytest

from dmopipe import DmopipeError, scan
from dmopipe.geometry.records import Status
from tests.formats.field_files import REVISION_2, Records, assert_reads_as, read, save

R = Records()
BLANK = {"sx": 0, "sy": 0, "gx": 0, "gy": 0}


@pytest.mark.parametrize("scalar", [0, 1, -1, 10, -100, np.resize([-100, 10, 0, -10], 24)])
def test_coordinate_scalars(tmp_path, scalar):
    assert assert_reads_as(R, save(tmp_path, R.segy(scalar=scalar))).notes == []


@pytest.mark.parametrize(
    "headers",
    [
        "source_x=181,source_y=185,receiver_x=189,receiver_y=193",
        " SX = 181; sy=185, gx=189:INT32, receiver-y=193",
        {"source_x": 181, "source_y": "185", "receiver_x": 189, "receiver_y": "193:int32"},
    ],
)
def test_a_header_map(tmp_path, headers):
    moved = {(181 + 4 * n, "i"): R.words()[name] for n, name in enumerate(BLANK)}
    assert_reads_as(R, save(tmp_path, R.segy(words=BLANK | moved)), headers=headers)


@pytest.mark.parametrize(("code", "scalar"), [("i", -100), ("i", 1), ("f", 1), ("d", 1)])
@pytest.mark.parametrize("offset", [R.words()["offset"], 0], ids=["offsets", "no offsets"])
def test_scan_suggests_a_header_map_that_works(tmp_path, code, scalar, offset):
    width = 8 if code == "d" else 4
    moved = {(181 + width * n, code): R.words(scalar)[name] for n, name in enumerate(BLANK)}
    middle = (R.source + R.receiver) / 2 * abs(scalar)
    decoys = {(221, "i"): middle[:, 0], (225, "i"): middle[:, 1], "offset": offset, "scalar": scalar}
    path = save(tmp_path, R.segy(words=BLANK | moved | decoys))
    assert_reads_as(R, path, headers=scan(path).suggested_headers[0])


def test_a_suggestion_drops_a_scalar_that_does_not_apply(tmp_path):
    moved = {(181 + 4 * n, "i"): R.words(1)[name] for n, name in enumerate(BLANK)}
    path = save(tmp_path, R.segy(words=BLANK | moved))
    assert_reads_as(R, path, headers=scan(path).suggested_headers[0])


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ("shot_x=181", "no such field"),
        ("sx=0", "counted from 1"),
        ("sx", "first byte"),
        ("sx=181:int7", "types are"),
        ("sx=239", "ends at byte 242"),
    ],
)
def test_bad_header_maps(tmp_path, headers, message):
    with pytest.raises(DmopipeError, match=f"--headers.*{message}"):
        read(save(tmp_path, R.segy()), headers=headers)


def test_the_extension_headers_doubles_replace_rounded_coordinates(tmp_path):
    records = Records(corner=(512_000.123, 4_831_000.456))
    exact = {(337 + 8 * n, "d"): column for n, column in enumerate([*records.source.T, *records.receiver.T])}
    extra = bytes(232) + "SEG00001".encode("cp037")
    data = records.segy(binary=REVISION_2 | {(3507, "h"): 1}, extra=extra, words=exact, scalar=1)
    assert_reads_as(records, save(tmp_path, data))


def test_units(tmp_path):
    feet, metres = (save(tmp_path, R.segy(binary={(3255, "h"): n}), f"{n}.sgy") for n in (2, 1))
    unstated = save(tmp_path, R.segy())
    assert [read(files)[0].units for files in (feet, metres, unstated, [unstated, feet])] == [
        "ft",
        "m",
        "m",
        "ft",
    ]
    with pytest.raises(DmopipeError, match=r"1.sgy is in metres and .*2.sgy in feet.*--units"):
        read([feet, metres])
    assert read([feet, metres], units="Feet")[0].units == "ft"


@pytest.mark.parametrize(
    ("code", "per_degree", "scalar", "has_offsets", "name"),
    [
        (3, 1, -10000, True, "degrees"),
        (2, 3600, -100, True, "arc seconds"),
        (0, 1, -10000, True, "degrees"),
        (0, 1, -10000, False, "degrees"),
        (1, 3600, -100, True, "arc seconds"),
        (2, 360_000, 1, True, "arc seconds"),
        (3, 1_000_000, 1, False, "degrees"),
    ],
)
def test_angles_are_refused(tmp_path, code, per_degree, scalar, has_offsets, name):
    records = Records()
    offset = records.words()["offset"] * has_offsets
    records.source, records.receiver = (
        ((xy - records.corner) / 100_000 + (-103.5, 43.6)) * per_degree for xy in (R.source, R.receiver)
    )
    path = save(tmp_path, records.segy(words={"counit": code, "offset": offset}, scalar=scalar))
    with pytest.raises(DmopipeError, match=f"are in {name} .*--units"):
        read(path)
    assert read(path, units="m")[0].units == "m"


@pytest.mark.parametrize("corner", [(0, 0), (512_000, 4_831_000)])
def test_lengths_labelled_as_degrees_are_known_by_their_size_or_offsets(tmp_path, corner):
    records = Records(corner=corner)
    assert_reads_as(records, save(tmp_path, records.segy(words={"counit": 3})))


@pytest.mark.parametrize(("true", "stated"), [(-100, 0), (-10, 10), (-100, -2), (1, -100)])
def test_a_wrong_scalar_is_pointed_out_with_the_flag_that_mends_it(tmp_path, true, stated):
    path = save(tmp_path, R.segy(words={"scalar": stated}, scalar=true))
    assert read(path)[0].notes[0].endswith(f"give --headers scalar={true}.")
    assert not assert_reads_as(R, path, headers=f"scalar={true}").notes


def test_floats_read_as_integers_are_pointed_out_without_an_offset_header(tmp_path):
    floats = {(73 + 4 * n, "f"): column for n, column in enumerate([*R.source.T, *R.receiver.T])}
    path = save(tmp_path, R.segy(words={"offset": 0, **floats}, scalar=1))
    found = scan(path)
    assert "fit no map" in found.notes[0]
    assert_reads_as(R, path, headers=found.suggested_headers[0])


def test_midpoints_in_place_of_both_ends_are_pointed_out(tmp_path):
    words = R.words()
    path = save(tmp_path, R.segy(words={"gx": words["sx"], "gy": words["sy"]}))
    assert "Every source lies on its receiver" in read(path)[0].notes[0]


def test_a_line_of_cdp_and_offset(tmp_path):
    cdp, offset = 100 + R.record + R.channel, -50 * R.channel
    path = save(tmp_path, R.traces("<", BLANK | {"cdp": cdp, "offset": offset}))
    assert "--cdp-spacing" in scan(path).notes[0]
    geometry = read(path, cdp_spacing=12.5)[2]
    np.testing.assert_array_equal(geometry["source"] + geometry["receiver"], np.c_[25 * cdp, 0 * cdp])
    np.testing.assert_array_equal((geometry["receiver"] - geometry["source"])[:, 0], offset)
    assert scan(path, cdp_spacing=12.5).grid.crosslines.tolist() == list(range(102, 111))


def test_each_kind_of_bad_trace_is_left_out_and_counted(tmp_path):
    records = Records()
    words = {name: np.array(np.broadcast_to(column, 24)) for name, column in records.words().items()}
    words["id"][:5] = 2, 3, 6, 0, 11
    records.samples[5], records.samples[6, 3], records.samples[7, 0] = 0, np.nan, -np.inf
    for name in BLANK:
        words[name][8] = 0
    words["gx"][9] = words["gy"][9] = 0
    path = save(tmp_path, records.segy(words=words))
    found = scan(path)
    assert found.left_out == {
        "dead": 2,
        "auxiliary": 1,
        "all zero": 1,
        "NaN or infinite": 2,
        "no position": 2,
    }
    assert found.midpoint_box[0] > 512_000
    assert "dead" not in scan(path, headers="trace_id=none").left_out


def test_a_station_may_stand_at_the_origin_of_local_coordinates(tmp_path):
    records = Records(corner=(-50, -20))
    assert not records.receiver[0].any()
    assert_reads_as(records, save(tmp_path, records.segy()))
    assert_reads_as(records, save(tmp_path, records.segy(words={"offset": 0})))

    lost = records.words()
    lost["gx"][3] = lost["sx"][4] = lost["sy"][4] = lost["gx"][4] = lost["offset"][4] = 0
    status = read(save(tmp_path, records.segy(words=lost)))[2]["status"]
    assert np.flatnonzero(status == Status.NO_POSITION).tolist() == [3, 4]


@pytest.mark.parametrize("corner", [(0, 0), (512_000, 4_831_000)])
def test_a_stack_with_only_source_coordinates_has_no_positions(tmp_path, corner):
    data = Records(corner=corner).segy(words={"gx": 0, "gy": 0, "offset": 0})
    assert scan(save(tmp_path, data)).left_out == {"no position": 24}


def test_statics_are_what_remains_to_be_applied(tmp_path):
    words = {"sstat": np.resize([-80, -80, 0], 24), "gstat": np.resize([20, 20, 0], 24), "time_scalar": -10}
    geometry = read(save(tmp_path, R.segy(words=words | {"tstat": np.resize([0, -60, 50], 24)})))[2]
    assert geometry["static"][:3].tolist() == [-0.006, 0, 0]
