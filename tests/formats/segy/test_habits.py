"""Files whose headers mislead: each gives the right values, or a message with the cause and the flag."""

import numpy as np
import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.formats.segy.crs import crs_cards, stated_crs
from dmopipe.formats.segy.samples import find_format
from dmopipe.formats.segy.writer import file_header
from dmopipe.geometry.records import Status
from dmopipe.geometry.sampling import Sampling
from dmopipe.steps.ingest.inspection import expand_patterns
from tests.formats.field_files import Records, assert_reads_as, read, save

R = Records()
POWERS = np.arange(24) % 7 - 1
METRES, REVISION_0 = {(3255, "h"): 1}, {(3501, "B"): 0}


def weighted(order=">"):
    data = [
        (row * 2.0 ** (n + 1)).astype(order + "i2").tobytes()
        for row, n in zip(R.samples, POWERS, strict=True)
    ]
    return R.segy(order, {(3225, "h"): 3}, words={(169, "h"): POWERS + 1}, data=data)


def test_weighted_and_short_files_come_back_as_they_were_and_are_weighted_once(tmp_path):
    longer = Records(count=30)
    inputs = {"a.sgy": weighted("<"), "b.sgy": longer.segy()}
    files, store = [save(tmp_path, data, name) for name, data in inputs.items()], tmp_path / "s.zarr"
    expected = np.r_[np.pad(R.samples, ((0, 0), (0, 10))), longer.samples]
    assert "a.sgy are padded with zeros" in read(files)[0].notes[-1]
    survey = dmopipe.ingest(files, store, crs=32631, workers=1)
    np.testing.assert_array_equal(survey.sortby("file_trace").amplitude, expected)
    dmopipe.export(store, f"{tmp_path}/back/")
    assert {name: (tmp_path / "back" / name).read_bytes() for name in inputs} == inputs

    dmopipe.write_survey(survey.sortby("file_trace"), tmp_path / "derived.zarr", workers=1)
    for name in ("s", "derived"):
        dmopipe.export(tmp_path / f"{name}.zarr", tmp_path / f"{name}.sgy")
        source, amplitude, _ = read(tmp_path / f"{name}.sgy", headers="weighting=169")
        np.testing.assert_array_equal(amplitude, expected)
        assert source.crs == "EPSG 32631"


def test_floats_are_weighted_only_on_request_and_junk_never(tmp_path):
    path = save(tmp_path, R.segy(words={(169, "h"): 2}))
    assert "weighting=169" in assert_reads_as(R, path).notes[0]
    np.testing.assert_array_equal(read(path, headers="weighting=169")[1], R.samples / 4)
    data = [row.astype(">i2").tobytes() for row in R.samples]
    path = save(tmp_path, R.segy(binary={(3225, "h"): 3}, words={(169, "h"): 2345}, data=data))
    assert "no weighting factor" in assert_reads_as(R, path).notes[0]


@pytest.mark.parametrize("true", ["ibm", "ieee", "int32"])
@pytest.mark.parametrize("stated", ["ibm", "ieee", "int32"])
def test_a_wrong_format_code_in_a_later_file(tmp_path, true, stated):
    records = Records(count=200)
    records.samples = np.random.default_rng(0).normal(0, 3000, (24, 200)).round().astype(np.float32)
    data = [row.tobytes() for row in find_format(true).encode(records.samples, ">")]
    second = records.segy(binary={(3225, "h"): find_format(stated).code}, data=data)
    files = [save(tmp_path, records.segy(), "a.sgy"), save(tmp_path, second, "b.sgy")]
    notes = [note for note in read(files)[0].notes if "b.sgy" in note and f"--sample-format {true}" in note]
    assert len(notes) == (true != stated)
    np.testing.assert_array_equal(read(files, sample_format="auto")[1], np.tile(records.samples, (2, 1)))


@pytest.mark.parametrize(("binary", "junk"), [(REVISION_0, 2345), (REVISION_0, 10), ({}, 2345)])
def test_each_file_has_its_own_time_scalar(tmp_path, binary, junk):
    a = save(tmp_path, R.segy(words={"sstat": 80, "time_scalar": -10}), "a.sgy")
    b = save(tmp_path, R.segy(binary=binary, words={"sstat": 8, "time_scalar": junk}), "b.sgy")
    source, _, geometry = read([a, b])
    assert set(geometry["static"]) == {0.008}
    assert any("time_scalar=215" in note for note in source.notes) == (junk == 10)
    assert read(b, headers="time_scalar=215")[2]["static"][0] == (0.08 if junk == 10 else 0.008)


def test_codes_that_are_not_seismic(tmp_path):
    status = read(save(tmp_path, R.segy(words={"id": np.r_[24:42, [1] * 6]})))[2]["status"]
    assert status.tolist() == [Status.AUXILIARY] * 18 + [Status.LIVE] * 6


@pytest.mark.parametrize("stated", [-1, -10, -1000, -10000])
def test_a_wrong_scalar_without_an_offset_header(tmp_path, stated):
    records = Records(count=250, corner=(5000, 8000))
    path = save(tmp_path, records.segy(binary=METRES, words={"offset": 0, "scalar": stated}))
    assert "--headers scalar=-100 would put them 50 m" in read(path)[0].notes[0]
    assert not assert_reads_as(records, path, headers="scalar=-100").notes


def test_stations_that_suggest_feet(tmp_path):
    records = Records()
    records.receiver = np.c_[110.0 * records.channel, 0 * records.channel] + records.corner
    path = save(tmp_path, records.segy())
    assert "--units ft" in read(path)[0].notes[0]
    assert not read(path, units="m")[0].notes


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (R.segy() + Records(count=33, shots=1).traces(), "from 20 to 33 samples at trace 25"),
        (R.traces("<") + Records(count=11, shots=1).traces("<"), "from 20 to 11 samples at trace 25"),
        (b"\x55\x3a\x01\x00" + bytes(5000), "is SEG-2"),
        (b"\x00\x01\x80\x58" + bytes(5000), "is SEG-D"),
        (b"   1SD2.1RECORD" + bytes(5000), "is SEG-D"),
    ],
    ids=["longer", "shorter", "SEG-2", "SEG-D", "labelled SEG-D"],
)
def test_the_real_cause_is_named(tmp_path, data, message):
    with pytest.raises(DmopipeError, match=message):
        read(save(tmp_path, data), allow_truncated=True)


def test_patterns(tmp_path):
    (folder := tmp_path / "[1999]").mkdir()
    one, two, _, odd = (str(save(folder, b"", name)) for name in ("a1", "a2", "a33", "a[2]"))
    assert expand_patterns(folder / "a?") == expand_patterns(folder / "a[1-2]") == [one, two]
    assert expand_patterns(folder / "a[2]") == [odd]


def test_a_coordinate_system_is_read_from_cards_and_written_back():
    def crs_of(cards):
        return stated_crs(file_header(Sampling(0, 0.004, 9), "m", cards))

    blank = [
        "MAP PROJECTION      ZONE ID     COORDINATE UNITS",
        "PROJECTION:    ZONE:   ",
        "UTM X AT BYTE 73",
    ]
    assert crs_of(blank) is None
    assert crs_of([*blank, "DATUM NAD27", "PROJECTION: RD NEW"]) == "DATUM NAD27; PROJECTION: RD NEW"
    long = "A local grid " * 5 + "EPSG 32631 " * 9 + "and so on"
    assert crs_of(crs_cards(long)) == long
