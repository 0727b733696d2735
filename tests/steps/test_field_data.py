"""From untidy field records to SEG-Y: the same stack as from clean ones."""

import numpy as np
import pytest
import segyio

import dmopipe
from tests.formats.field_files import Records, save

VELOCITY, FEET = 8000, {(3255, "h"): 2}


def flat_event(records, start):
    """A 20 Hz Ricker wavelet at 0.4 s, on traces whose first samples are at `start`."""
    arrival = np.hypot(0.4, np.hypot(*(records.receiver - records.source).T) / VELOCITY)
    phase = (np.pi * 20 * (np.arange(records.count) * 0.004 + (start - arrival)[:, None])) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)


def stack(files, folder, **settings):
    dmopipe.ingest(files, folder / "survey.zarr")
    dmopipe.dmo(folder / "survey.zarr", folder / "cube.zarr", velocity=VELOCITY, operator="none", **settings)
    dmopipe.export(folder / "cube.zarr", folder / "cube.sgy")
    with segyio.open(folder / "cube.sgy") as file:
        assert file.bin[segyio.BinField.MeasurementSystem] == 2
        return segyio.tools.cube(file), file.attributes(segyio.TraceField.NStackedTraces)[:]


@pytest.mark.slow
def test_order_bad_traces_delays_and_statics_do_not_show(tmp_path):
    records = Records(shots=12, channels=12, count=200)
    clean = records.with_samples(flat_event(records, np.zeros(144))).segy(binary=FEET)
    expected, fold = stack(save(tmp_path, clean, "clean.sgy"), tmp_path / "clean")

    delay, static = np.where(records.record % 3, 0, 50), records.channel - 6
    shifted = records.with_samples(flat_event(records, (delay + static) / 1000))
    traces = np.frombuffer(shifted.traces("<", {"delay": delay, "gstat": static}), "V1040")
    untidy = records.segy("<", FEET)[:3600] + np.random.default_rng(0).permutation(traces).tobytes()
    junk = records.segy(words={"id": 2 * (records.record > 6), "gx": 0, "gy": 0})
    files = [save(tmp_path, junk, "junk.sgy"), save(tmp_path, untidy, "untidy.sgy")]
    found, found_fold = stack(files, tmp_path / "untidy", statics=True)

    np.testing.assert_array_equal(found_fold, fold)
    assert expected.max() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(found, expected, atol=0.01)
