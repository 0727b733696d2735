import numpy as np
import pytest
import segyio

from dmopipe.formats.segy.samples import FORMATS, GAINED, IBM
from tests.formats.field_files import Records, assert_reads_as, read, save


def decoded(sample_format, data, order=">"):
    raw = np.frombuffer(data, np.uint8)[None]
    out = np.empty((1, raw.size // sample_format.width), np.float32)
    sample_format.decode(raw, order, out)
    return out[0]


def test_ibm_floats_follow_their_definition_normalised_or_not():
    words = np.random.default_rng(0).integers(0, 2**32, 200_000)
    exact = (1 - 2 * (words >> 31)) * (words & 0xFFFFFF) / 2**24 * 16.0 ** ((words >> 24 & 127) - 64)
    with np.errstate(over="ignore"):
        np.testing.assert_array_equal(decoded(IBM, words.astype(">u4").tobytes()), exact.astype(np.float32))
    assert decoded(IBM, bytes.fromhex("42010000 C276A000 7F000000")).tolist() == [1.0, -118.625, 0.0]


def test_ibm_floats_are_written_back_bit_for_bit():
    random = np.random.default_rng(0)
    signs, exponents = random.integers(0, 2, 9999) << 31, random.integers(40, 90, 9999) << 24
    data = (signs | exponents | random.integers(0x100000, 0x1000000, 9999)).astype(">u4").tobytes() + bytes(4)
    assert IBM.encode(decoded(IBM, data)[None], ">").tobytes() == data


def test_fixed_point_samples_are_divided_by_their_gain():
    data = bytes.fromhex("00020006 0001FFFD")
    assert decoded(GAINED, data).tolist() == [1.5, -1.5]
    assert decoded(GAINED, GAINED.encode(np.float32([[1.5, -3e-5, 0]]), ">").tobytes()) == pytest.approx(
        [1.5, -3e-5, 0], rel=1e-4
    )


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("code", [2, 3, 7, 8, 9, 10, 11, 12, 15, 16])
def test_integers_of_every_width(tmp_path, code, order):
    signed, width = code < 10, FORMATS[code].width
    records = Records()
    records.samples[:, 0] = -(2.0 ** (8 * width - 1)) if signed else 2.0 ** (8 * width - 1)
    records.samples[:, 1] = -1 if signed else 255
    endian = {">": "big", "<": "little"}[order]
    data = [b"".join(int(n).to_bytes(width, endian, signed=signed) for n in row) for row in records.samples]
    assert_reads_as(records, save(tmp_path, records.segy(order, {(3225, "h"): code}, data=data)))
    assert FORMATS[code].encode(records.samples, order).tobytes() == b"".join(data)


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 5, 6])
def test_floats_that_segyio_wrote(tmp_path, code, endian):
    spec = segyio.spec()
    spec.format, spec.endian, spec.samples, spec.tracecount = code, endian, np.arange(700) * 2.0, 5
    with segyio.create(tmp_path / "a.sgy", spec) as file:
        file.trace = np.random.default_rng(0).standard_normal((5, 700)).astype(file.dtype)
    source, amplitude, _ = read(tmp_path / "a.sgy")
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True, endian=endian) as file:
        np.testing.assert_array_equal(amplitude, file.trace.raw[:].astype(np.float32))
    assert (source.sampling.interval, source.notes) == (0.002, [])


def test_ieee_floats_labelled_as_ibm_are_pointed_out(tmp_path):
    records = Records(count=200)
    records.samples = np.random.default_rng(0).standard_normal(records.samples.shape, np.float32)
    path = save(tmp_path, records.segy(binary={(3225, "h"): 1}))
    assert "--sample-format" in read(path)[0].notes[0]
    assert assert_reads_as(records, path, sample_format="IEEE").notes == []
