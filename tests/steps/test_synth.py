import tracemalloc

import numpy as np
import pytest
import segyio
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError
from dmopipe.cli import build_app

SMALL = {"inlines": 6, "crosslines": 8, "max_offset": 400, "duration": 1.0}


def read(path):
    with segyio.open(path, ignore_geometry=True) as file:
        names = ("SourceX", "SourceY", "GroupX", "GroupY", "CDP", "FieldRecord", "offset")
        return file.trace.raw[:], {
            name: file.attributes(getattr(segyio.TraceField, name))[:] for name in names
        }


def test_a_line_from_the_command_has_the_moveout_of_its_plane(tmp_path):
    flags = "--inlines 1 --crosslines 21 --bin 10 --max-offset 600"
    flags += " --velocity 2000 --plane 0.8,30 --interval 0.001"
    result = CliRunner().invoke(build_app(), ["synth", str(tmp_path / "a.sgy"), *flags.split()])
    assert "630 traces" in result.output
    traces, headers = read(tmp_path / "a.sgy")
    zero_offset = 0.8 + 2 * (headers["CDP"] - 11) * 10 * 0.5 / 2000
    expected = np.sqrt(zero_offset**2 + 0.75 * (headers["offset"] / 2000) ** 2)
    assert np.abs(traces.argmax(axis=1) * 0.001 - expected).max() < 0.0007
    assert (headers["GroupX"] - headers["SourceX"] == 100 * headers["offset"]).all()


def test_both_orders_write_the_same_traces(tmp_path):
    counts = [dmopipe.synth(tmp_path / f"{order}.sgy", order=order, **SMALL) for order in ("shot", "CMP")]
    (by_shot, shots), (by_bin, bins) = read(tmp_path / "shot.sgy"), read(tmp_path / "CMP.sgy")
    assert counts == [len(by_shot), len(by_bin)]
    assert (np.diff(shots["FieldRecord"]) >= 0).all() and (np.diff(bins["CDP"]) >= 0).all()
    first, second = (np.lexsort(list(headers.values())) for headers in (shots, bins))
    assert np.abs(by_shot[first] - by_bin[second]).max() < 1e-5


def test_memory_does_not_hold_the_survey(tmp_path):
    tracemalloc.start()
    dmopipe.synth(tmp_path / "a.sgy", inlines=24, crosslines=24, duration=6.0, noise=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.sgy").stat().st_size / 4
    (tmp_path / "a.sgy").unlink()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": 2.5}, "velocity is 2.5"),
        ({"gradient": float("nan")}, "gradient is nan"),
        ({"interval": 4}, "interval is 4"),
        ({"frequency": 100}, "aliased"),
        ({"inlines": 2.5}, "whole number"),
        ({"max_offset": 1e9}, "max_offset"),
        ({"plane": [(1, 120)]}, "dip of plane is 120"),
        ({"plane": (1, 30)}, "one to three numbers"),
        ({"diffractor": [(-1,)]}, "time of diffractor"),
        ({"order": "offset"}, "shot or cmp"),
    ],
)
def test_nonsense_is_refused_by_flag(tmp_path, options, message):
    with pytest.raises(DmopipeError, match=message):
        dmopipe.synth(tmp_path / "a.sgy", **options)
    assert not list(tmp_path.iterdir())


def test_segy_is_not_written_under_the_name_of_an_su_file(tmp_path):
    with pytest.raises(DmopipeError, match=r"a\.su.*writes SEG-Y"):
        dmopipe.synth(tmp_path / "a.su")


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "field.sgy"
    path.write_text("precious")
    with pytest.raises(DmopipeError, match="overwrite=True"):
        dmopipe.synth(path, **SMALL)
    assert path.read_text() == "precious"
    assert dmopipe.synth(path, overwrite=True, **SMALL) == len(read(path)[0])


def test_a_survey_can_be_placed_anywhere(tmp_path):
    dmopipe.synth(
        tmp_path / "a.sgy", inlines=4, crosslines=6, max_offset=400, scatter=0, centre="-1500,72000"
    )
    survey = dmopipe.ingest(tmp_path / "a.sgy", tmp_path / "a.zarr")
    for axis, middle in (("x", -1500), ("y", 72000)):
        midpoints = (survey[f"source_{axis}"] + survey[f"receiver_{axis}"]).values / 2
        assert midpoints.min() + midpoints.max() == pytest.approx(2 * middle, abs=0.1)
