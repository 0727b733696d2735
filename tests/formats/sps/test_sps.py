import tracemalloc

import numpy as np
import pytest

from dmopipe import DmopipeError, ingest, scan
from dmopipe.formats.sps import records as sps_records
from dmopipe.formats.sps import relations as sps_module
from tests.formats.field_files import Records, assert_reads_as, read, save

R = Records()


@pytest.fixture
def shots(tmp_path):
    return save(tmp_path, R.segy(words={"sx": 0, "sy": 0, "gx": 0, "gy": 0, "offset": 0}))


def write(folder, groups, encoding="ascii", newline="\n"):
    """In a new folder, since a file that is rewritten at once can keep its size and time."""
    folder = folder / str(len(list(folder.iterdir())))
    folder.mkdir()
    texts = (newline.join(["H00 SPS format version", *lines, ""]) for lines in groups)
    return [save(folder, text.encode(encoding), f"line.{n}01") for n, text in zip("srx", texts, strict=False)]


@pytest.mark.parametrize("revision", ["0", "2.1"])
@pytest.mark.parametrize(("encoding", "newline"), [("ascii", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n")])
def test_both_revisions_place_field_records(tmp_path, shots, revision, encoding, newline):
    files = write(tmp_path, R.sps(revision), encoding, newline)
    assert_reads_as(R, shots, sps=files[::-1])
    np.testing.assert_allclose(read(shots, sps=files)[2]["static"], (R.channel - 5) / 1000)


def test_one_file_in_any_order_with_repeats_comments_and_units(tmp_path, shots):
    sources, receivers, relations = R.sps()
    lines = [*relations[::-1], "C a comment", "", *receivers[::-1], *sources, sources[0], relations[0]]
    (path,) = write(tmp_path, [["H20 Description of grid units   US Survey Feet;", *lines]])
    assert assert_reads_as(R, shots, sps=path.parent / "*").units == "ft"


def test_receivers_that_run_against_the_channels(tmp_path, shots):
    sources, receivers, relations = R.sps()
    backward = [line[:59] + line[69:79] + line[59:69] + "1" for line in relations]
    found = read(shots, sps=write(tmp_path, (sources, receivers, backward)))[2]["receiver"]
    np.testing.assert_array_equal(found[:6], R.receiver[[2, 1, 0, 5, 4, 3]])


def test_the_point_index_tells_a_moved_station_from_the_first(tmp_path, shots):
    sources, receivers, relations = R.sps()
    moved = sources[0][:23] + "2" + sources[0][24:46] + " 512999.0" + sources[0][55:]
    relations[0] = relations[0][:37] + "2" + relations[0][38:]
    found = read(shots, sps=write(tmp_path, ([moved, *sources], receivers, relations)))[2]["source"]
    assert found[:6, 0].tolist() == [512_999] * 3 + [512_010] * 3


def test_unmatched_traces_are_counted_and_the_rest_keep_their_places(tmp_path, shots):
    sources, receivers, relations = R.sps()
    files = write(tmp_path, (sources[:3], receivers[:1] + receivers[2:], relations[1:]))
    geometry = read(shots, sps=files)[2]
    lost = (R.record == 4) | (R.channel == 2) | ((R.record == 1) & (R.channel <= 3))
    np.testing.assert_array_equal(geometry["status"] != 0, lost)
    np.testing.assert_array_equal(geometry["receiver"][~lost], R.receiver[~lost])
    assert scan(shots, sps=files).left_out == {"not in SPS": lost.sum()}


def test_a_relation_with_more_channels_than_receivers_places_none(tmp_path, shots):
    sources, receivers, relations = R.sps()
    first = relations[0]
    relations[0] = first[:69] + f"{(float(first[59:69]) + float(first[69:79])) / 2:10.2f}" + first[79:]
    geometry = read(shots, sps=write(tmp_path, (sources, receivers, relations)))[2]
    np.testing.assert_array_equal(geometry["status"] != 0, (R.record == 1) & (R.channel <= 3))


def test_files_of_another_survey_are_refused_before_anything_is_written(tmp_path):
    shots = save(tmp_path, R.segy(words={"record": R.record + 900}))
    with pytest.raises(DmopipeError, match="record 901, channel 1, and no trace matches"):
        ingest(shots, tmp_path / "survey.zarr", sps=write(tmp_path, R.sps()))
    assert not (tmp_path / "survey.zarr").exists()


@pytest.mark.parametrize(
    ("group", "change", "message"),
    [
        (0, lambda lines: [], r"no source \(S\) records"),
        (1, lambda lines: [lines[0].replace("512050.0", "51205O.0")], "line 2: the easting.*51205O.0"),
        (
            1,
            lambda lines: [*lines, lines[0].replace("512050", "512060")],
            "line 8 moves the station of.*line 2",
        ),
        (2, lambda lines: [*lines, lines[0].replace("501.00", "502.00")], "overlapping channels of record 1"),
        (2, lambda lines: ["time,vrms"], "line 2 begins 'time,vrms'"),
    ],
)
def test_faults_name_their_line(tmp_path, shots, group, change, message):
    groups = list(R.sps())
    groups[group] = change(groups[group])
    with pytest.raises(DmopipeError, match=message):
        read(shots, sps=write(tmp_path, groups))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_blocks_do_not_show_in_positions_or_line_numbers(tmp_path, shots, monkeypatch, newline):
    monkeypatch.setattr(sps_records, "BLOCK_BYTES", 200)
    sources, receivers, relations = R.sps()
    assert_reads_as(R, shots, sps=write(tmp_path, (sources, receivers, relations), newline=newline))
    clash = [*relations, relations[4].replace("503.00", "502.00")]
    with pytest.raises(DmopipeError, match=r"x01 line 10 and .*x01 line 6 relate .* record 3"):
        read(shots, sps=write(tmp_path, (sources, receivers, clash), newline=newline))


def test_long_files_are_parsed_within_the_memory_that_they_claim(tmp_path, shots, monkeypatch):
    for module in (sps_module, sps_records):
        monkeypatch.setattr(module, "BLOCK_BYTES", 1 << 16)
    sources, receivers, relations = R.sps()
    relations = [f"{line[:7]}{record:8d}{line[15:]}" for record in range(1, 30_000) for line in relations[:2]]
    paths = write(tmp_path, (sources, receivers, relations))
    files = sps_module.SpsFiles.open(paths)
    tracemalloc.start()
    try:
        files.load()
        assert tracemalloc.get_traced_memory()[1] < files.memory
    finally:
        tracemalloc.stop()
    with pytest.raises(DmopipeError, match=r"memory 10MB is too little for sps .*Give \d+MB"):
        ingest(shots, tmp_path / "survey.zarr", sps=paths, memory="10MB")


def test_files_past_the_limit_are_refused_unread(tmp_path, shots):
    with open(tmp_path / "huge.sps", "wb") as file:
        file.truncate(sps_module.MAX_BYTES + 1)
    with pytest.raises(DmopipeError, match="over the limit"):
        read(shots, sps=tmp_path / "huge.sps")


@pytest.mark.filterwarnings("error")
def test_mutated_files_give_a_result_or_a_clear_error(tmp_path, shots):
    random, outcomes = np.random.default_rng(0), set()
    junk = ["", " ", "\n", "9999999999", "-", "-1", "nan", "inf", "1e9", "0", "é", "\t", "\0", "X", "."]
    for _ in range(200):
        text = "\n".join(line for group in R.sps(random.choice(["0", "2.1"])) for line in group)
        for at in random.integers(len(text), size=random.integers(1, 4)):
            new = junk[random.integers(len(junk))]
            text = text[:at] + new + text[at + (len(new) if random.random() < 0.8 else 1) :]
        try:
            outcomes.add(scan(shots, sps=write(tmp_path, [[text]], "utf-8")).kind)
        except DmopipeError as error:
            assert "line.s01" in str(error)
            outcomes.add("error")
    assert outcomes == {"files", "error"}


def put(line, column, text):
    return line[: column - 1] + text + line[column - 1 + len(text) :]


@pytest.mark.parametrize("revision", ["0", "2.1"])
def test_numbers_that_spill_to_the_left_keep_their_digits(tmp_path, shots, revision):
    sources, receivers, relations = R.sps(revision)
    wide = [[put(line, 46, "32" + line[47:55]) for line in group] for group in (sources, receivers)]
    wide[0] = [put(line, 26 if revision == "2.1" else 28, "-12.5") for line in wide[0]]
    geometry = read(shots, sps=write(tmp_path, (*wide, relations)))[2]
    np.testing.assert_array_equal(geometry["receiver"], R.receiver + np.array([32e6, 0]))
    np.testing.assert_allclose(geometry["static"], (R.channel - 13.5) / 1000)


def test_a_water_depth_is_no_part_of_the_easting(tmp_path, shots):
    sources, receivers, relations = R.sps()
    wet = [[put(line, 43, "12.53") for line in group] for group in (sources, receivers)]
    found = read(shots, sps=write(tmp_path, (*wet, relations)))[2]["source"]
    np.testing.assert_array_equal(found, R.source + np.array([3e6, 0]))


def test_a_number_that_pushes_the_rest_along_is_refused(tmp_path, shots):
    sources, receivers, relations = R.sps()
    pushed = [line[:46] + "32" + line[47:] for line in receivers]
    with pytest.raises(DmopipeError, match="line 2: the easting runs past columns 47-55"):
        read(shots, sps=write(tmp_path, (sources, pushed, relations)))


H20, H201 = "H20 Description of grid units   ", "H201Factor to metre             "


@pytest.mark.parametrize("header", [H20 + "ftUS;", H20 + "US_survey_foot", H201 + "0.30480061;"])
def test_feet_are_known_by_name_or_by_factor(tmp_path, shots, header):
    assert scan(shots, sps=write(tmp_path, [[header, *np.concatenate(R.sps())]])).units == "ft"


@pytest.mark.parametrize("headers", [[H20 + "m;", H201 + "0.3048;"], [H201 + "0.9144;"]])
def test_doubtful_units_ask_for_the_flag(tmp_path, shots, headers):
    files = write(tmp_path, [[*headers, *np.concatenate(R.sps())]])
    with pytest.raises(DmopipeError, match=r"H201.*units"):
        scan(shots, sps=files)
    assert scan(shots, sps=files, units="m").units == "m"


def test_the_coordinate_system_is_kept_in_the_headers_words(tmp_path):
    headers = [
        "H12 Geodetic datum,-spheroid    WGS 84;",
        "H18 Projection type             UTM;",
        "H19 Projection zone             31N;",
        "H26 EPSG:32631",
    ]
    files = sps_module.SpsFiles.open(write(tmp_path, [[*headers, *np.concatenate(R.sps())]]))
    assert files.load().crs == "WGS 84; UTM; 31N; EPSG:32631"


@pytest.mark.parametrize(("revision", "code"), [("0", 27), ("2.1", 25)])
def test_killed_stations_markers_and_undefined_statics(tmp_path, shots, revision, code):
    sources, receivers, relations = R.sps(revision)
    marker = put(put(receivers[0], code, "PM"), 47, " 999999.0")
    markers = [marker, put(marker, 2, "CHURCH".ljust(23)), put(marker, 2, " " * 27)]
    sources[1], receivers[4] = put(sources[1], code, "KL"), put(receivers[4], code, "kl")
    receivers[2] = put(receivers[2], code + 2, "----")
    files = write(tmp_path, (sources, receivers + markers, relations))
    geometry = read(shots, sps=files)[2]
    np.testing.assert_array_equal(geometry["status"], (R.record == 2) | (R.channel == 5))
    np.testing.assert_array_equal(geometry["receiver"], R.receiver)
    np.testing.assert_allclose(geometry["static"][R.channel == 3], -0.004)


@pytest.mark.parametrize(
    ("runs", "stations"),
    [
        ([(1, 4, 101, 102)], [0, 0, 0, 1, 1, 1]),
        ([(1, 6, 102, 101)], [1, 1, 1, 0, 0, 0]),
        ([(1, 4, 101, 102), (2, 5, 103, 104), (3, 6, 105, 106)], [0, 2, 4, 1, 3, 5]),
    ],
)
def test_every_interleaved_component_is_placed(tmp_path, shots, runs, stations):
    sources, receivers, relations = R.sps()
    threes = [
        put(put(relations[0], 39, f"{first:5}{last:5}3"), 60, f"{start:10.2f}{end:10.2f}")
        for first, last, start, end in runs
    ]
    found = read(shots, sps=write(tmp_path, (sources, receivers, threes + relations[2:])))[2]["receiver"]
    np.testing.assert_array_equal(found, np.r_[R.receiver[stations], R.receiver[6:]])
    with pytest.raises(DmopipeError, match="overlapping channels of record 1"):
        read(shots, sps=write(tmp_path, (sources, receivers, threes + relations)))
