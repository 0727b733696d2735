import numpy as np
import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.numbering import fit_numbers
from dmopipe.steps.process import flow
from tests.geometry.layouts import line
from tests.steps.surveys import LAND, LINE, ingested, job_of


def numbered(folder, synthetic, **changes):
    """A store whose headers number the found bins in their own way: crosslines backward, and by twos."""
    (folder / "plain").mkdir()
    job = job_of(ingested(folder / "plain", synthetic))
    assert not any("bytes 189" in note or "empty" in note for note in job.notes)
    midpoints = np.add(*synthetic.positions()) / 2
    numbers = job.imaging.grid.nearest(midpoints) * (1, -2) + (1001, 500)
    columns = {"inline": numbers[:, 0], "crossline": numbers[:, 1]} | changes
    return ingested(folder, synthetic, **columns), numbers, midpoints


@pytest.mark.parametrize("synthetic", [LAND, LINE])
def test_the_headers_numbers_are_offered_and_taken(tmp_path, synthetic):
    store, numbers, midpoints = numbered(tmp_path, synthetic)
    assert any("bytes 189" in note and "--header-grid" in note for note in job_of(store).notes)
    job = job_of(store, header_grid=True)
    grid = job.imaging.grid
    np.testing.assert_array_equal(grid.first + grid.nearest(midpoints) * grid.step, numbers)
    assert grid.shape == tuple(np.ptp(numbers, axis=0) // (1, 2) + 1)
    assert not any("bytes 189" in note for note in job.notes)


def test_numbers_that_fit_no_grid_are_passed_over(tmp_path):
    junk = np.random.default_rng(0).integers(1, 30, len(LAND.positions()[0]))
    store = numbered(tmp_path, LAND, inline=junk)[0]
    assert not any("bytes 189" in note for note in job_of(store).notes)
    with pytest.raises(DmopipeError, match="fit no rectangular grid"):
        job_of(store, header_grid=True)


def test_process_puts_the_headers_grid_in_its_job(tmp_path, monkeypatch):
    def stop(*_):
        raise InterruptedError

    numbered(tmp_path, LINE)
    monkeypatch.setattr(flow, "run_steps", stop)
    with pytest.raises(InterruptedError):
        dmopipe.process(tmp_path / "in.sgy", tmp_path / "processed")
    assert "\nheader_grid: true\n" in (tmp_path / "processed" / "job.yaml").read_text()


@pytest.mark.parametrize("mirrored", [False, True])
def test_scattered_midpoints_and_a_few_wrong_numbers_give_the_grid(mirrored):
    true = Grid((4e5, 56e5), 23.5, (12.5, 25), (60, 90), (100, 2000), (2, 1), mirrored)
    random = np.random.default_rng(0)
    bins = random.uniform(0, true.shape, (20_000, 2)) - 0.5
    numbers = true.first + np.rint(bins).astype(int) * true.step
    numbers[:100] = random.integers(0, 5000, (100, 2))
    found = fit_numbers(numbers, true.to_map(bins))
    assert (found.bin, found.azimuth, found.step, found.mirrored) == (true.bin, 23.5, (2, 1), mirrored)
    np.testing.assert_allclose(found.origin, true.origin, rtol=0, atol=0.5)


def test_a_sharply_bent_line_draws_a_note(tmp_path):
    source, receiver = line(shots=100, channels=24, bend=1.2)[:2]
    job = job_of(ingested(tmp_path, LINE, source, receiver))
    grid = job.imaging.grid
    empty = 1 - len(np.unique(grid.nearest((source + receiver) / 2), axis=0)) / np.prod(grid.shape)
    assert any(f"{100 * empty:.0f} % of its bins are empty" in note for note in job.notes)
