"""Each awkward file gives what the clean one does, or an error that names the way out."""

import gzip
import tracemalloc

import numpy as np
import pytest

from dmopipe import DmopipeError, scan
from tests.formats.field_files import CARDS, REVISION_2, Records, assert_reads_as, read, save

R = Records()
TEXT, END = b"((Some stanza))".ljust(3200), "((SEG: EndText))".ljust(3200)
ORDINARY = {
    "clean": R.segy(),
    "little-endian": R.segy("<"),
    "ascii text": R.segy(encoding="ascii"),
    "no text": bytes(3200) + R.segy()[3200:],
    "revision 0": R.segy(binary={(3501, "B"): 0}),
    "revision 2.1": R.segy(binary=REVISION_2 | {(3502, "B"): 1, (3269, "i"): 20, (3273, "d"): 4000}),
    "junk revision": R.segy(binary={(3501, "H"): 0x4040}),
    "junk in unassigned bytes": R.segy()[:3260] + b"\x03\x07" * 170 + R.traces(),
    "counted texts": R.segy(binary={(3505, "h"): 2}, texts=TEXT + bytes(range(200)) * 16),
    "uncounted texts": R.segy(binary={(3505, "h"): -1}, texts=TEXT + bytes(3200) + END.encode("cp037")),
    "uncounted texts without an end": R.segy(binary={(3505, "h"): -1}, texts=TEXT * 2),
    "undeclared texts": R.segy(texts=TEXT),
    "texts that are not there": R.segy(binary={(3505, "h"): 1}),
    "first trace's place given": R.segy(binary=REVISION_2 | {(3521, "q"): 3700}, texts=bytes(100)),
    "extra headers, 2.0": R.segy(binary=REVISION_2 | {(3507, "i"): 2}, extra=bytes(480)),
    "extra headers, 2.1": R.segy(binary=REVISION_2 | {(3507, "h"): 1, (3509, "h"): 9}, extra=bytes(240)),
    "trailer": R.segy(binary=REVISION_2 | {(3529, "i"): 1}) + TEXT,
    "uncounted trailers": R.segy(binary=REVISION_2 | {(3529, "i"): -1, (3513, "q"): 24}) + TEXT * 2,
    "stale count in the binary header": R.segy(binary={(3221, "H"): 1500}),
    "stale count that divides the file": R.segy(binary={(3221, "H"): 60}),
    "stale count in the traces": R.segy(words={"ns": 1500}),
    "sampling only in the traces": R.segy(binary={(3221, "H"): 0, (3217, "h"): 0}),
    "sampling only in the binary header": R.segy(words={"ns": 0, "dt": 0}),
    "negative interval in the traces": R.segy(words={"dt": -25000}),
    "negative interval in the binary header": R.segy(binary={(3217, "h"): -2}),
    "junk time scalar": R.segy(words={"time_scalar": 10016}),
    "SU": R.traces("<"),
    "big-endian SU": R.traces(">"),
    "SU without an interval": R.traces("<", {"dt": 0}),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_files_read_alike_whatever_they_are_called(tmp_path, kind):
    assert_reads_as(R, save(tmp_path, ORDINARY[kind], "shots.su" if "SU" not in kind else "shots.sgy"))


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("count", [257, 1028, 40_000])
def test_su_whose_sample_count_is_large_or_reads_alike_in_both_orders(tmp_path, count, order):
    records = Records(2, 2, count)
    assert_reads_as(records, save(tmp_path, records.traces(order)))


@pytest.mark.parametrize(("count", "binary"), [(40_000, {}), (70_000, REVISION_2 | {(3269, "i"): 70_000})])
def test_long_traces(tmp_path, count, binary):
    records = Records(2, 2, count)
    assert_reads_as(records, save(tmp_path, records.segy(binary=binary)))


def test_revision_2_gives_an_interval_that_is_not_whole_microseconds(tmp_path):
    data = R.segy(binary=REVISION_2 | {(3217, "h"): 62, (3273, "d"): 62.5}, words={"dt": 62})
    assert read(save(tmp_path, data))[0].sampling.interval == 62.5e-6


@pytest.mark.parametrize(("delay", "scalar", "start"), [(100, 0, 0.1), (10000, -10, 1), (-5, 10, -0.05)])
def test_recording_delay(tmp_path, delay, scalar, start):
    path = save(tmp_path, R.segy(words={"delay": delay, "time_scalar": scalar}))
    assert read(path)[0].sampling.start == start
    assert_reads_as(R, path, start_time=0)


def test_a_station_number_in_the_time_scalars_bytes_scales_nothing(tmp_path):
    path = save(tmp_path, R.segy(words={"delay": 8, "time_scalar": 97 + R.channel}))
    assert set(read(path)[2]["start"]) == {0.008}


@pytest.mark.parametrize(
    ("data", "message", "settings"),
    [
        (R.segy(words={"dt": 2000}), "4000 µs .* 2000 µs .*--interval", {"interval": 0.004}),
        (R.segy(binary={(3217, "h"): -2}, words={"dt": -9}), "--interval", {"interval": 0.004}),
        (R.segy(words={"dt": [4000] * 20 + [2000] * 4}), "trace 21 .*--interval", {"interval": 0.004}),
        (R.segy(words={"ns": [20] * 20 + [30] * 4}), "trace 21 has samples 30.*--samples", {"samples": 20}),
        (R.segy(binary={(3221, "H"): 0}, words={"ns": 0}), "claim 0 samples.*--samples", {"samples": 20}),
        (R.segy(binary={(3225, "h"): 0}), "hold 0.*--sample-format", {"sample_format": 5}),
        (R.segy(binary={(3225, "h"): 6}), "ieee64.* 4 bytes.*--sample-format", {"sample_format": 5}),
    ],
    ids=["two intervals", "no interval", "intervals vary", "counts vary", "no count", "no format", "width"],
)
def test_ambiguous_files_name_the_flag_that_settles_them(tmp_path, data, message, settings):
    path = save(tmp_path, data)
    with pytest.raises(DmopipeError, match=f"shots.sgy.*{message}"):
        read(path)
    assert_reads_as(R, path, **settings)


@pytest.mark.parametrize("data", [R.segy(), R.traces("<"), R.traces(">")], ids=["SEG-Y", "SU", "big SU"])
@pytest.mark.parametrize("lost", [1, 100, 319])
def test_a_file_cut_off_inside_a_trace(tmp_path, data, lost):
    path = save(tmp_path, data[:-lost])
    with pytest.raises(DmopipeError, match=r"23 whole traces.*--allow-truncated"):
        read(path)
    source, amplitude, _ = read(path, allow_truncated=True)
    np.testing.assert_array_equal(amplitude, R.samples[:23])
    assert "cut off" in source.notes[0]


@pytest.mark.parametrize("data", [R.segy() * 2, R.segy()[:10_000] + R.segy()[10_130:]], ids=["joined", "gap"])
def test_traces_that_fall_out_of_step_are_not_blamed_on_the_sample_count(tmp_path, data):
    with pytest.raises(DmopipeError, match=r"out of place from trace 2\d .*copy the file again"):
        read(save(tmp_path, data), allow_truncated=True)


def test_an_interval_in_milliseconds_is_pointed_out(tmp_path):
    path = save(tmp_path, R.segy(binary={(3217, "h"): 4}, words={"dt": 4}))
    assert "give --interval 0.004" in read(path)[0].notes[0]
    assert not assert_reads_as(R, path, interval=0.004).notes


def test_a_file_cut_off_between_traces_is_known_by_its_count(tmp_path):
    with pytest.raises(DmopipeError, match="24 whole traces of the 30"):
        read(save(tmp_path, R.segy(binary=REVISION_2 | {(3513, "q"): 30})))


def test_a_file_copied_as_text_is_mended_and_never_read_shifted(tmp_path):
    records = R.with_samples(np.random.default_rng(3).standard_normal(R.samples.shape, np.float32))
    path = save(tmp_path, records.traces().replace(b"\n", b"\r\n"))
    with pytest.raises(DmopipeError, match=r"as text.*24 whole traces.*--allow-truncated"):
        read(path)
    assert_reads_as(records, path, allow_truncated=True)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "only 0 bytes"),
        (b"time,vrms\n" * 9000, "not SEG-Y or SU"),
        (bytes(50_000), "not SEG-Y or SU"),
        (np.random.default_rng(0).bytes(300_000), "not SEG-Y or SU"),
        (gzip.compress(R.segy()), "gzip.*Unpack"),
        (R.segy()[:3600], "headers and no trace"),
        (R.segy()[:3900], "no whole trace"),
        (R.segy() + Records(count=33).traces(), "one length|sampled alike"),
        (R.segy("<", {(3297, "i"): 0x03040102}), "swapped in pairs"),
    ],
    ids=["empty", "text", "zeros", "noise", "gzip", "no trace", "part of one", "two lengths", "pairs"],
)
def test_files_that_cannot_be_read_say_why(tmp_path, data, message):
    with pytest.raises(DmopipeError, match=f"shots.sgy.*({message})"):
        read(save(tmp_path, data), allow_truncated=True)


@pytest.mark.parametrize("claim", [2**31 - 1, 999_999])
def test_absurd_sizes_are_refused_without_allocating_them(tmp_path, claim):
    sizes = {(3221, "H"): 0, (3269, "i"): claim, (3505, "h"): 32767, (3507, "i"): 2**30, (3513, "q"): 2**62}
    path = save(tmp_path, R.segy(binary=REVISION_2 | sizes, words={"ns": 0}))
    tracemalloc.start()
    with pytest.raises(DmopipeError, match="--samples"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6


@pytest.mark.parametrize("encoding", ["cp037", "ascii"])
def test_the_text_header_is_whole_despite_control_characters(tmp_path, encoding):
    data = bytearray(R.segy(encoding=encoding))
    data[30:32] = "\0\x1b".encode(encoding)
    assert scan(save(tmp_path, data)).text == [CARDS[n : n + 80].rstrip() for n in range(0, 3200, 80)]


@pytest.mark.filterwarnings("error")
def test_mutated_files_give_a_result_or_a_clear_error(tmp_path):
    random, outcomes = np.random.default_rng(0), set()
    originals = list(ORDINARY.values())
    for _ in range(400):
        data = bytearray(originals[random.integers(len(originals))])
        for _ in range(random.integers(1, 6)):
            at = random.integers(
                *random.choice([(3212, 3300), (3500, 3532), (3600, 3840), (0, len(data) - 8)])
            )
            width = random.choice([1, 2, 4, 8])
            data[at : at + width] = (random.bytes(width), b"\xff" * width, b"\x7f" * width)[
                random.integers(3)
            ]
        end = random.integers(len(data)) if random.random() < 0.2 else None
        try:
            outcomes.add(scan(save(tmp_path, data[:end]), allow_truncated=random.random() < 0.5).kind)
        except DmopipeError as error:
            assert "shots.sgy" in str(error)
            outcomes.add("error")
    assert outcomes == {"files", "error"}
