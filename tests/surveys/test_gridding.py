import numpy as np
import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.formats.segy.writer import write_segy
from dmopipe.geometry.finding import find_grid
from dmopipe.planning.job import prepared as job
from dmopipe.store.survey import Survey
from dmopipe.surveys import gridding
from tests.geometry.layouts import holds_all, line
from tests.steps.surveys import LAND, LINE, VELOCITY, ingested, job_of


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    """Makes these surveys many times larger than the sample, as real ones are."""
    for module in (gridding, job):
        monkeypatch.setattr(module, "FIRST_SAMPLE", 600)
    monkeypatch.setattr(gridding, "SAMPLE", 2000)


def test_the_extent_of_a_rotated_survey_is_exact_from_few_chunks(tmp_path, monkeypatch):
    survey, read = Survey.open(ingested(tmp_path, LAND, chunk=32)), []
    positions = Survey.positions
    monkeypatch.setattr(Survey, "positions", lambda self, chunk: read.append(chunk) or positions(self, chunk))
    grid = gridding.survey_grid(survey)
    bins = grid.nearest(np.add(*LAND.positions()) / 2)
    assert (
        grid.bin == (20, 20) and (bins.min(axis=0) == 0).all() and (bins.max(axis=0) + 1 == grid.shape).all()
    )
    assert len(set(read)) < len(survey.read_index()) / 2

    monkeypatch.setattr(gridding, "_EDGE_CHUNKS", 1)
    padded = gridding.survey_grid(survey)
    assert holds_all(padded, *LAND.positions()) and (np.subtract(padded.shape, grid.shape) <= 6).all()


@pytest.mark.parametrize("synthetic", [LAND, LINE])
def test_a_stray_is_named_and_can_be_left_out(tmp_path, synthetic):
    source, receiver = synthetic.positions()
    receiver[500, 0] /= 10
    store = ingested(tmp_path, synthetic, source, receiver, chunk=16)
    with pytest.raises(DmopipeError, match=r"stray.*trace 501 of .*in\.sgy"):
        dmopipe.dmo(store, tmp_path / "cube.zarr", velocity=VELOCITY)
    assert not (tmp_path / "cube.zarr").exists()

    ranged = dmopipe.dmo(store, velocity=VELOCITY, offset_range="0,2000")
    assert ranged.fold.sum() == len(source) - 1 and ranged.fold.size < 1000
    ends = [(0, 0), (0, -1)] + [(-1, 0)] * (synthetic is LAND)
    points = [ranged.isel(inline=row, crossline=column) for row, column in ends]
    corners = [[at[name].item() for name in ("inline", "crossline", "cdp_x", "cdp_y")] for at in points]
    cornered = dmopipe.dmo(store, velocity=VELOCITY, corners=corners)
    assert cornered.fold.sum() == len(source) - 1 and cornered.amplitude[0, 0].std() > 0


def test_corners_keep_the_users_numbers_and_traces_outside_still_reach_in(tmp_path):
    store = ingested(tmp_path, LAND)
    whole = dmopipe.dmo(store, velocity=VELOCITY, workers=1, split="time")
    grid = job_of(store).imaging.grid
    corners = [
        (100 + row, 500 + column, *grid.to_map((row, column))) for row, column in ((8, 9), (8, 15), (12, 9))
    ]
    part = dmopipe.dmo(store, velocity=VELOCITY, corners=corners, workers=1, split="time")
    assert part.inline.values.tolist() == [108, 109, 110, 111, 112] and part.crossline[0] == 509
    assert "outside" in " ".join(part.attrs["notes"])
    np.testing.assert_allclose(part.amplitude, whole.amplitude[8:13, 9:16], atol=2e-3)


def test_a_crooked_line_keeps_every_trace_on_a_found_or_a_given_grid(tmp_path):
    source, receiver, _ = line(shots=60, channels=32, bend=0.25)
    store, grid = ingested(tmp_path, LINE, source, receiver), find_grid(source, receiver)
    last = grid.shape[1] - 1
    for settings in ({}, {"corners": [(1, 1, *grid.origin), (1, 1 + last, *grid.to_map((0, last)))]}):
        fold = dmopipe.dmo(store, velocity=VELOCITY, **settings).fold
        assert fold.sizes["inline"] == 1 and fold.sum() == len(source)


def test_a_line_placed_by_cdp_keeps_its_cdp_numbers(tmp_path):
    cdp, offset = np.repeat(np.arange(301, 341), 3), np.tile([100, 200, 300], 40)
    write_segy(
        tmp_path / "a.sgy", [({"cdp": cdp, "offset": offset}, np.ones((120, 226), "f4"))], LINE.sampling
    )
    dmopipe.ingest(tmp_path / "a.sgy", tmp_path / "a.zarr", cdp_spacing=12.5)
    cube = dmopipe.dmo(tmp_path / "a.zarr", velocity=VELOCITY)
    assert cube.crossline.values.tolist() == list(range(301, 341)) and (cube.fold == 3).all()


def test_a_wild_offset_is_named_with_the_range_that_leaves_it_out(tmp_path):
    source, receiver = LINE.positions()
    receiver[500, 1] += 2000
    store = ingested(tmp_path, LINE, source, receiver)
    (note,) = (text for text in job_of(store).notes if text.startswith("Offsets"))
    assert "trace 501 of" in note and "--offset-range 0,800 " in note
    assert not any(text.startswith("Offsets") for text in job_of(store, offset_range="0,800").notes)
