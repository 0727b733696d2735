import shutil
import tracemalloc

import fsspec
import numpy as np
import pytest
import segyio
from segyio import TraceField

import dmopipe
from dmopipe import DmopipeError
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.runtime.cluster import Resources
from dmopipe.steps.ingest.writing import write_survey
from dmopipe.storage.files import File
from dmopipe.store.cube import Cube, CubeLayout
from dmopipe.store.lifecycle import begin
from tests.formats.field_files import REVISION_2, Records, assert_reads_as, read, save
from tests.steps.surveys import LINE, ingested

R = Records(shots=10, channels=12)
R.samples[5] = np.nan
JUNK = {(byte, "i"): np.random.default_rng(byte).integers(2**31, size=120) for byte in (1, 41, 185, 237)}
GRID = Grid((512_000.0, 4_831_000.0), 27.0, (20.0, 30.0), (5, 7), first=(100, 2000), step=(2, 1))
STACK, SAMPLING = Classes(), Sampling(0.1, 0.002, 30)


def store_of(files, folder):
    return write_survey(files, folder / "s.zarr", resources=Resources(1, "150kB"), chunks=(16, 8)).url


def cube_of(path, classes=STACK, grid=GRID, sampling=SAMPLING, chunks=(2, 3, 16), attrs=None):
    layout, output = CubeLayout(grid, sampling, classes, "ft"), begin(path, "cube", {"velocity": 9000})
    cube = Cube.create(output, layout, chunks)
    shape = (*grid.shape, classes.count, sampling.count)
    amplitude = np.random.default_rng(0).standard_normal(shape, np.float32)
    cube.write(cube.whole, amplitude, np.arange(amplitude[..., 0].size).reshape(shape[:-1]))
    output.finish(layout.attrs | (attrs or {}))
    return amplitude


@pytest.mark.parametrize(
    "data",
    [
        R.segy(words=JUNK | {"id": 1 + (R.channel == 3)}),
        R.segy("<", encoding="ascii", words=JUNK),
        R.segy(
            binary={(3225, "h"): 1},
            data=[bytes.fromhex("C276A000") * 19 + b"\x41\x10\0%c" % n for n in range(120)],
        ),
        R.segy(
            binary=REVISION_2 | {(3505, "h"): 1, (3507, "h"): 1, (3513, "q"): 120, (3529, "i"): 1},
            texts=b"before".ljust(3200),
            extra=bytes(range(240)),
        )
        + b"after".ljust(3200),
    ],
    ids=["dead traces", "little-endian", "IBM", "revision 2"],
)
def test_a_survey_comes_back_byte_for_byte(tmp_path, data):
    store = store_of(save(tmp_path, data), tmp_path)
    dmopipe.export(store, tmp_path / "back.sgy")
    dmopipe.export(store, f"memory://{tmp_path.name}/back.sgy", memory="20kB")
    assert (tmp_path / "back.sgy").read_bytes() == data
    assert fsspec.filesystem("memory").cat(f"{tmp_path.name}/back.sgy") == data


def test_unlike_files_come_back_as_they_were_or_joined(tmp_path):
    files = [save(tmp_path, R.traces("<"), "a.su"), save(tmp_path, R.segy(words=JUNK), "b.sgy")]
    store = store_of(files, tmp_path)
    dmopipe.export(store, f"{tmp_path}/back/")
    assert [(tmp_path / "back" / file.name).read_bytes() for file in files] == [f.read_bytes() for f in files]
    dmopipe.export(store, tmp_path / "joined.sgy")
    assert (tmp_path / "joined.sgy").read_bytes()[3600:] == R.traces(">") + R.traces(">", JUNK)
    with segyio.open(tmp_path / "joined.sgy", ignore_geometry=True) as file:
        assert (file.tracecount, segyio.tools.dt(file)) == (240, 4000)


def test_joined_files_get_a_true_count_of_traces(tmp_path):
    records = Records()
    files = [save(tmp_path, records.segy(binary=REVISION_2 | {(3513, "q"): 24}), name) for name in "ab"]
    dmopipe.export(store_of(files, tmp_path), tmp_path / "joined.sgy")
    assert (tmp_path / "joined.sgy").read_bytes()[3512:3520] == (48).to_bytes(8, "big")
    assert_reads_as(
        records, save(tmp_path, (tmp_path / "joined.sgy").read_bytes()[: -24 * 320]), allow_truncated=True
    )


@pytest.mark.parametrize(
    ("classes", "offsets"),
    [
        (Classes(), [0]),
        (Classes((0, 500, 1500)), [250, 1000]),
        (Classes((0, 500, 1500), 2), [250, 251, 1000, 1001]),
    ],
)
def test_segyio_finds_a_cubes_geometry(tmp_path, classes, offsets):
    amplitude = cube_of(tmp_path / "c.zarr", classes)
    dmopipe.export(tmp_path / "c.zarr", tmp_path / "c.sgy")
    with segyio.open(tmp_path / "c.sgy") as file:
        assert (file.ilines.tolist(), file.xlines.tolist()) == (
            GRID.inlines.tolist(),
            GRID.crosslines.tolist(),
        )
        assert file.offsets.tolist() == offsets
        np.testing.assert_allclose(file.samples, 100 + 2 * np.arange(30))
        np.testing.assert_array_equal(segyio.tools.cube(file).reshape(amplitude.shape), amplitude)
        last = file.header[file.tracecount - 1]
        centre = (
            np.array([last[TraceField.CDP_X], last[TraceField.CDP_Y]]) / -last[TraceField.SourceGroupScalar]
        )
        np.testing.assert_allclose(centre, GRID.to_map([4, 6]), atol=0.005, rtol=0)
        assert last[TraceField.NStackedTraces] == file.tracecount - 1
        assert file.bin[segyio.BinField.MeasurementSystem] == 2
        assert b"velocity: 9000" in file.text[0]
    geometry = read(tmp_path / "c.sgy")[2][-1]
    assert np.hypot(*(geometry["receiver"] - geometry["source"])) == pytest.approx(
        offsets[-1] // 10 * 10, abs=0.02
    )


@pytest.mark.parametrize("memory", ["0.6kB", "1.5kB", "4kB", "7kB"])
def test_the_file_does_not_depend_on_memory_or_where_it_goes(tmp_path, memory):
    cube_of(tmp_path / "c.zarr", Classes((0, 500, 1500)))
    dmopipe.export(tmp_path / "c.zarr", tmp_path / "whole.sgy")
    for url in (tmp_path / "parts.sgy", f"memory://{tmp_path.name}/parts.sgy"):
        dmopipe.export(tmp_path / "c.zarr", url, memory=memory)
        with fsspec.open(url) as file:
            assert file.read() == (tmp_path / "whole.sgy").read_bytes()


def test_a_cube_is_exported_within_the_budget(tmp_path):
    grid = Grid((0, 0), 90, (25, 25), (80, 100))
    amplitude = cube_of(
        tmp_path / "c.zarr", grid=grid, sampling=Sampling(0, 0.004, 500), chunks=(32, 32, 125)
    )
    tracemalloc.start()
    dmopipe.export(tmp_path / "c.zarr", tmp_path / "c.sgy", memory="8MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6 < amplitude.nbytes


@pytest.mark.parametrize("sampling", [Sampling(0.0125, 62.5e-6, 3), Sampling(-0.1, 0.001, 70_000)])
def test_sampling_that_needs_revision_2(tmp_path, sampling):
    cube_of(
        tmp_path / "c.zarr", grid=Grid((9, 9), 90, (25, 25), (1, 2)), sampling=sampling, chunks=(1, 2, 70_000)
    )
    dmopipe.export(tmp_path / "c.zarr", tmp_path / "c.sgy")
    assert dmopipe.scan(tmp_path / "c.sgy").sampling == dmopipe.scan(tmp_path / "c.zarr").sampling == sampling
    data = (tmp_path / "c.sgy").read_bytes()
    short = [int.from_bytes(data[byte - 1 : byte + 1]) for byte in (3217, 3600 + 117, 3227)]
    assert short == [round(sampling.interval * 1e6)] * 2 + [1]


def test_the_coordinate_system_and_a_doubt_about_units_pass_through_every_step(tmp_path):
    data = "C 1 UTM ZONE 31N, EPSG 32631".ljust(80).encode("cp037") + Records(count=100).segy()[80:]
    raw, gained, stack, image = (tmp_path / f"{name}.zarr" for name in "abcd")
    dmopipe.ingest(save(tmp_path, data), raw, workers=1)
    dmopipe.condition(raw, gained, agc=0.1, workers=1)
    cube = dmopipe.dmo(gained, stack, velocity="9000 ft/s", operator="none", workers=1)
    assert any("states no unit" in note and "units" in note for note in cube.attrs["notes"])
    dmopipe.migrate(stack, image, velocity=2000, workers=1)
    dmopipe.export(image, tmp_path / "image.sgy")
    assert dmopipe.scan(tmp_path / "image.sgy").crs == "UTM ZONE 31N, EPSG 32631"


def test_nothing_is_replaced_unasked_or_left_half_written(tmp_path):
    cube_of(tmp_path / "c.zarr")
    path = save(tmp_path, b"precious")
    with pytest.raises(DmopipeError, match=r"exists.*overwrite=True"):
        dmopipe.export(tmp_path / "c.zarr", path)
    with pytest.raises(DmopipeError, match="own input"):
        dmopipe.export(tmp_path / "c.zarr", tmp_path / "c.zarr/zarr.json", overwrite=True)
    (tmp_path / "c.zarr/amplitude/c/2/2/1").unlink()
    with pytest.raises(DmopipeError, match="amplitude/c/2/2/1 is missing"):
        dmopipe.export(tmp_path / "c.zarr", path, overwrite=True)
    assert path.read_bytes() == b"precious"
    assert {file.name for file in tmp_path.iterdir()} == {"c.zarr", "shots.sgy"}


def test_the_draft_of_a_killed_export_goes_when_it_is_run_again(tmp_path):
    cube_of(tmp_path / "c.zarr")
    folder = tmp_path / "out [1]"
    with File(folder / "c.sgy").writing(), File(folder / "c.sgy.2").writing():
        own, other = sorted(folder.iterdir(), key=lambda draft: len(draft.name))
    for path in folder.iterdir():
        path.unlink()
    own.touch()
    other.touch()
    dmopipe.export(tmp_path / "c.zarr", folder / "c.sgy")
    assert set(folder.iterdir()) == {folder / "c.sgy", other}


def test_the_field_files_behind_a_store_are_never_replaced(tmp_path):
    survey, shots = ingested(tmp_path, LINE), tmp_path / "in.sgy"
    stack, image = tmp_path / "stack.zarr", tmp_path / "image.zarr"
    for path, parent in ((stack, {"survey": str(survey)}), (image, {"stack": str(stack)})):
        cube_of(path, attrs=parent)
    (tmp_path / "link").symlink_to(tmp_path)
    recorded = shots.read_bytes()
    for store, path in (
        (survey, shots),
        (survey, tmp_path),
        (stack, shots),
        (image, tmp_path / "link/in.sgy"),
    ):
        with pytest.raises(DmopipeError, match=r"in\.sgy is an input of the survey"):
            dmopipe.export(store, path, overwrite=True)
    with pytest.raises(DmopipeError, match="is an input of the survey"):
        dmopipe.velan(survey, shots, velocity=2500, overwrite=True)
    assert shots.read_bytes() == recorded

    shots.unlink()
    dmopipe.export(survey, shots)
    assert shots.read_bytes() == recorded
    other = save(tmp_path, b"stale")
    dmopipe.export(image, other, overwrite=True)
    shutil.rmtree(survey)
    dmopipe.export(image, other, overwrite=True)
    assert other.stat().st_size > 3600
