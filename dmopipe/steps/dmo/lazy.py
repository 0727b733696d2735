"""A cube as a lazy xarray Dataset."""

import hashlib
import json
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from dmopipe.geometry.window import Window, cut
from dmopipe.planning.by_output.search import own_output
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import count_fold, image_window
from dmopipe.planning.plans import Plan
from dmopipe.runtime.progress import note
from dmopipe.storage.folder import to_json
from dmopipe.store.identity import recorded
from dmopipe.store.opening import as_dask

_FEWEST_BLOCKS = 8


def lazy_cube(job: Job, workers: int, memory: int) -> xr.Dataset:
    """Dask folds a slice into the task of each block that it meets, so only the slice is computed."""
    for text in job.notes:
        note(text)
    layout, plan = job.layout, _fine_plan(job, workers, memory)
    tile, classes = _regular_tile(plan), tuple(layout.class_axes.values())
    attrs = json.loads(to_json(layout.attrs | job.provenance | {"job": recorded(job.identity)}))
    samples = _regular_band(job, plan, tile)
    token = hashlib.sha256(repr((job.survey.url, attrs["job"], tile, samples)).encode()).hexdigest()[:32]
    image = _Computed(job, layout.shape, np.dtype(np.float32))
    amplitude = as_dask(image, (*tile, *classes, samples), f"dmo-{token}")
    fold = as_dask(_Computed(job, layout.shape[:-1], np.dtype(np.int32)), (*tile, *classes), f"fold-{token}")
    variables = {"amplitude": (layout.dims, amplitude), "fold": (layout.dims[:-1], fold)}
    return xr.Dataset(variables, coords=layout.coordinates(), attrs=attrs)


@dataclass(frozen=True)
class _Computed:
    """The amplitude or the fold, as an array that computes whatever box of it is read."""

    job: Job
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, *box: range) -> np.ndarray:
        if not all(box):
            return np.zeros(tuple(map(len, box)), self.dtype)
        axes = tuple(self.job.layout.class_axes.values())
        rows, columns, *classes = box[: 2 + len(axes)]
        if len(box) > 2 + len(axes):
            values = image_window(self.job, Window(rows, columns, box[-1]))
        else:
            values = count_fold(self.job, Window(rows, columns, range(0)))
        values = values.reshape(*values.shape[:2], *axes, *values.shape[3:])
        return values[:, :, *(slice(span.start, span.stop) for span in classes)]


def _fine_plan(job: Job, workers: int, memory: int) -> Plan:
    """More blocks than the workers need, so that a selection skips most, unless they cost too much."""
    planned = partial(own_output, job, memory=memory)
    plain = planned(workers)
    if job.settings.split != "auto" or len(plain.blocks) >= 4 * _FEWEST_BLOCKS:
        return plain
    fine = planned(max(workers, _FEWEST_BLOCKS), split="both")
    return fine if fine.cpu_seconds < 2 * plain.cpu_seconds + 2 else plain


def _regular_tile(plan: Plan) -> tuple[int, int]:
    """Dask's blocks form a regular grid. This tile is no larger than one that fits in every band."""
    largest = [
        max((block.window for block in band), key=lambda window: window.bins) for band in plan.bands.values()
    ]
    rows, columns, _ = min(largest, key=lambda window: window.bins).shape
    return rows, columns


def _regular_band(job: Job, plan: Plan, tile: tuple[int, int]) -> int:
    """One length for all bands, as `to_zarr` needs: their mean, or less if that would take more memory."""
    samples, shortest = job.whole.samples, min(map(len, plan.bands))
    allowed = max(job.engine.memory(band[0].window) for band in plan.bands.values())
    rows, columns = map(range, tile)
    length = -(-len(samples) // len(plan.bands))
    while length > shortest and any(
        job.engine.memory(Window(rows, columns, band)) > allowed for band in cut(samples, length)
    ):
        length = max(length * 7 // 8, shortest)
    return length
