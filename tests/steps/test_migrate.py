"""`migrate` on stores: parts, resuming and refusals."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import dmopipe
from dmopipe.cli import build_app
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.planning.costs import PROCESS_BYTES
from dmopipe.processing.migration import PhaseShift
from dmopipe.runtime.cluster import Capacity
from dmopipe.steps.migrate import migration as module
from dmopipe.steps.migrate.transpose import Parts
from dmopipe.store.cube import Cube, CubeLayout
from dmopipe.store.lifecycle import begin
from dmopipe.synthetic import Diffractor, Line, Medium, Synthetic
from dmopipe.velocity.function import VelocityFunction
from tests.processing.focus import focus
from tests.support import relative_rms, store_of

LAYOUT = CubeLayout(
    Grid((0.0, 0.0), 30.0, (20.0, 25.0), (14, 40)), Sampling(0.0, 0.004, 100), Classes((0, 100, 200)), "m"
)
VALUES = np.random.default_rng(0).standard_normal(LAYOUT.shape, np.float32)
SHIFT = PhaseShift(LAYOUT.grid, LAYOUT.sampling, VelocityFunction.constant(2000))
TIGHT = PROCESS_BYTES + 450_000


def write_stack(path, values=VALUES, layout=LAYOUT):
    output = begin(path, "cube", {}, overwrite=True)
    cube = Cube.create(output, layout, (6, 16, 32))
    cube.write(cube.whole, values, np.full(values.shape[:3], 7))
    output.finish(layout.attrs)
    return path


@pytest.fixture
def stack(tmp_path):
    return write_stack(tmp_path / "stack.zarr")


@pytest.mark.parametrize("memory", [PROCESS_BYTES + 1_000_000, pytest.param("1GB", marks=pytest.mark.slow)])
def test_any_budget_gives_the_image_of_the_whole_cube(stack, tmp_path, memory):
    image = dmopipe.migrate(stack, tmp_path / "out.zarr", velocity=2000, workers=2, memory=memory)
    assert relative_rms(image.amplitude.values, SHIFT(VALUES)) < 1e-5
    plain = xr.open_zarr(tmp_path / "out.zarr")
    assert (plain.fold == 7).all() and plain.cdp_x.equals(xr.open_zarr(stack).cdp_x)
    assert not (tmp_path / "out.zarr/dmopipe_job/scratch").exists()


@pytest.mark.slow
def test_tasks_stay_within_the_budget(tmp_path):
    layout = replace(LAYOUT, grid=replace(LAYOUT.grid, shape=(30, 120)))
    cube = Cube.open(write_stack(tmp_path / "stack.zarr", np.ones(layout.shape, np.float32), layout))
    shift, budget = replace(SHIFT, grid=layout.grid), 1_000_000  # a third of the cube
    parts = Parts.fitting(cube, shift, Capacity(1, PROCESS_BYTES + budget))
    passes = module._Passes.lay_out(cube, shift, parts, begin(tmp_path / "out.zarr", "cube", {}))
    SHIFT(VALUES[:, :, :1])  # compiles
    tracemalloc.start()
    for work, items in ((passes.split, parts.slabs(cube.whole)), (passes.migrate, parts.groups(shift))):
        list(map(work, items))
    passes.join(parts.slabs(cube.whole)[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert budget / 4 < peak <= budget


def test_parts_of_any_cube_fit_the_budget_and_hold_whole_chunks(stack):
    small, random = Cube.open(stack), np.random.default_rng(3)
    for _ in range(200):
        rows, columns, count = (int(size) for size in np.exp(random.uniform(0, 8.5, 3)))
        grid, sampling = replace(LAYOUT.grid, shape=(rows, columns)), Sampling(0, 0.004, count)
        chunks = min(rows, 48), min(columns, 48), 2, min(count, 100)
        layout = replace(LAYOUT, grid=grid, sampling=sampling)
        cube = replace(small, layout=layout, amplitude=replace(small.amplitude, chunks=chunks))
        shift, budget = (
            PhaseShift(grid, sampling, SHIFT.velocity),
            PROCESS_BYTES + int(np.exp(random.uniform(16, 22))),
        )
        if Parts(1, min(16, count), 1, (1, 1, 1)).memory(cube, shift) <= budget:
            parts = Parts.fitting(cube, shift, Capacity(int(random.integers(1, 100)), budget))
            assert parts.memory(cube, shift) <= budget
            assert parts.rows == rows or parts.rows % parts.chunk_shape[0] == 0
            assert parts.samples == count or parts.samples % parts.chunk_shape[2] == 0


@pytest.mark.slow
def test_the_cubes_may_be_in_an_object_store(tmp_path):
    stack = write_stack(f"memory://{tmp_path.name}/stack.zarr")
    image = dmopipe.migrate(
        stack, f"memory://{tmp_path.name}/out.zarr", velocity=2000, memory=PROCESS_BYTES + 2_000_000
    )
    assert relative_rms(image.amplitude.values, SHIFT(VALUES)) < 1e-5


def stop_before_joining(stack, out, monkeypatch, **options):
    run_tasks = module.run_tasks

    def interrupted(title, *arguments):
        if title == "join":
            raise KeyboardInterrupt
        run_tasks(title, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, "run_tasks", interrupted)
        dmopipe.migrate(stack, out, velocity=2000, workers=1, **options)


@pytest.mark.slow
def test_a_stopped_job_is_not_whole_and_resumes_without_repeating(stack, tmp_path, monkeypatch):
    out = tmp_path / "out.zarr"
    stop_before_joining(stack, out, monkeypatch, memory=PROCESS_BYTES + 2_000_000)
    with pytest.raises(dmopipe.DmopipeError, match="unfinished"):
        dmopipe.open_cube(out)
    with pytest.raises(dmopipe.DmopipeError, match="begun in parts that need memory"):
        dmopipe.migrate(stack, out, velocity=2000, memory=TIGHT)
    monkeypatch.setattr(PhaseShift, "migrate", lambda *_: pytest.fail("migrated twice"))
    image = dmopipe.migrate(stack, out, velocity=2000, workers=2).amplitude.values
    monkeypatch.undo()
    assert relative_rms(image, SHIFT(VALUES)) < 1e-5


@pytest.mark.slow
def test_damaged_scratch_is_made_again(stack, tmp_path, monkeypatch):
    out = tmp_path / "out.zarr"
    stop_before_joining(stack, out, monkeypatch)
    chunk = out / "dmopipe_job/scratch/migrated/c/0/0/0/0"
    chunk.write_bytes(bytes(chunk.stat().st_size))
    assert relative_rms(dmopipe.migrate(stack, out, velocity=2000).amplitude.values, SHIFT(VALUES)) < 1e-5


@pytest.mark.slow
def test_another_velocity_or_stack_is_another_job(stack, tmp_path):
    out = tmp_path / "out.zarr"
    dmopipe.migrate(stack, out, velocity=2000)
    with pytest.raises(dmopipe.DmopipeError, match=r"another job.*velocity"):
        dmopipe.migrate(stack, out, velocity=2100)
    with pytest.raises(dmopipe.DmopipeError, match="migrated already"):
        dmopipe.migrate(out, tmp_path / "twice.zarr", velocity=2000)
    write_stack(stack, -VALUES)
    with pytest.raises(dmopipe.DmopipeError, match=r"another job.*stack"):
        dmopipe.migrate(stack, out, velocity=2000)
    image = dmopipe.migrate(stack, out, velocity=2000, overwrite=True)
    assert relative_rms(image.amplitude.values, -SHIFT(VALUES)) < 1e-5


def test_bad_requests_leave_nothing_behind(stack, tmp_path):
    out = tmp_path / "out.zarr"
    with pytest.raises(dmopipe.DmopipeError, match=r"too little.*at least 241MB"):
        dmopipe.migrate(stack, out, velocity=2000, memory="100MB")
    with pytest.raises(dmopipe.DmopipeError, match="velocity"):
        dmopipe.migrate(stack, out, velocity=-3)
    with pytest.raises(dmopipe.DmopipeError, match="own input"):
        dmopipe.migrate(stack, stack, velocity=2000, overwrite=True)
    with pytest.raises(dmopipe.DmopipeError, match="give the path"):
        dmopipe.migrate(dmopipe.open_cube(stack), out, velocity=2000)
    assert not out.exists()


def test_a_nan_is_refused_with_its_place(tmp_path):
    stack = write_stack(tmp_path / "stack.zarr", np.where(VALUES > 4, np.nan, VALUES))
    with pytest.raises(dmopipe.DmopipeError, match=r"NaN or infinity at .* il "):
        dmopipe.migrate(stack, tmp_path / "out.zarr", velocity=2000)


@pytest.mark.slow
def test_nmo_dmo_stack_and_migration_focus_diffractors(tmp_path):
    points = Diffractor(0.6, -200), Diffractor(0.9, 150)
    line = Synthetic(Line(129, 12.5, (200, 500, 800)), Medium(1500, 0.8), points, Sampling(0, 0.004, 330))
    table = tmp_path / "velocity.csv"
    table.write_text("depth,vint\n0,1500\n5000,5500\n")
    survey, stack, out = store_of(line, tmp_path), tmp_path / "stack.zarr", tmp_path / "image.zarr"
    for command in (["dmo", survey, stack, "--engine", "fk"], ["migrate", stack, out]):
        result = CliRunner().invoke(build_app(), [*map(str, command), "--velocity", str(table)])
        assert result.exit_code == 0, result.exception
    image = Cube.open(out)
    for point in points:
        assert np.abs(focus(line, point, image.read(image.whole), image.grid)[0]).max() <= 1
