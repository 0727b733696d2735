"""Inverse DMO and its adjoint as a scipy LinearOperator, in memory."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy.sparse.linalg import LinearOperator

from dmopipe.engines.inverse.modelling import Modelling
from dmopipe.engines.inverse.operator import InverseDmo
from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import POSITIONS
from dmopipe.geometry.records import Status
from dmopipe.geometry.traces import Traces, offset_of
from dmopipe.geometry.window import cut
from dmopipe.planning.job.prepared import Job
from dmopipe.runtime.cluster import Resources
from dmopipe.settings.keywords.imaging import Adjoint
from dmopipe.settings.public import public
from dmopipe.settings.requests import understand
from dmopipe.storage.urls import Location
from dmopipe.store.opening import open_survey
from dmopipe.surveys.dataset_checks import checked_dataset
from dmopipe.surveys.datasets import as_stored

if TYPE_CHECKING:
    import xarray as xr

_MOST_VALUES = 2**30  # in the traces, and in the cube
_BATCH = 4096  # traces


@public
def inverse_dmo(survey: "Location | xr.Dataset", **settings: Unpack[Adjoint]) -> LinearOperator:
    """The operator L that predicts a survey's traces from a zero-offset cube, for scipy and PyLops.

    `L @ cube.ravel()` is inverse DMO and NMO, with the mute. `L.T @ traces.ravel()` is its exact adjoint: NMO
    and DMO, summed but not divided by the fold (Ronen, 1987). Both are float32, and run in memory on one
    core, on up to 2³⁰ samples.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The positions and the sampling. Traces that are not live are zero, and no statics are applied.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        `dims` is the shape of the cube that `dmo` makes with these settings, and `dimsd` that of the survey's
        `amplitude(trace, time)`.

    Examples
    --------
    >>> L = dmopipe.inverse_dmo("survey.zarr", velocity=2500)
    >>> (L @ dmopipe.open_cube("cube.zarr").amplitude.values.ravel()).reshape(L.dimsd).ndim
    2
    """
    # A catalog entry may ask for steps that are no part of this operator.
    plain = dict.fromkeys(("statics", "remove_nmo", "least_squares", "divergence"), False)
    with as_stored(survey, None, Resources()) as location:
        job = Job.prepare(*understand(location, {**settings, **plain}))
    shapes = (job.survey.traces, job.imaging.sampling.count), job.layout.shape
    if (size := max(np.prod(shape, dtype=float) for shape in shapes)) > _MOST_VALUES:
        raise DmopipeError(
            f"{job.survey} needs arrays of {size:,.0f} samples, and this operator takes {_MOST_VALUES:,}; "
            "select fewer traces, or use dmo with --least-squares, which runs out of core"
        )
    if job.statics or job.imaging.operator.name in ("none", "exact"):
        raise DmopipeError(
            "the catalog entry has statics, or an operator with no inverse; give its store's path"
        )
    given: Any = survey
    return _Operator(job, checked_dataset(given) if hasattr(given, "data_vars") else open_survey(given))


class _Operator(LinearOperator):
    def __init__(self, job: Job, dataset: "xr.Dataset") -> None:
        self.dims, self.dimsd = job.layout.shape, (job.survey.traces, job.imaging.sampling.count)
        super().__init__(np.float32, (int(np.prod(self.dimsd)), int(np.prod(self.dims))))
        self._inverse, self._whole = InverseDmo(job.imaging), job.whole
        ends = np.column_stack([dataset[name].values for name in POSITIONS]).astype(float)
        offset, count = offset_of(ends[:, 2:] - ends[:, :2]), len(ends)
        status, delay = (
            dataset[name].values if name in dataset else np.zeros(count) for name in ("status", "start_delay")
        )
        used = (status == Status.LIVE) & (offset >= job.offsets[0]) & (offset <= job.imaging.max_offset)
        self._rows, delay = (
            np.flatnonzero(used),
            np.nan_to_num(delay).clip(*np.multiply((-1, 1), job.imaging.max_delay)),
        )
        self._positions = Traces(np.empty((count, 0), np.float32), 0, ends[:, :2], ends[:, 2:], delay)

    def _matvec(self, cube: np.ndarray) -> np.ndarray:
        modelling, traces = self._modelling(), np.zeros(self.dimsd, np.float32)
        image = _real(cube).reshape(*self.dims[:2], -1, self.dims[-1])
        modelling.load(image.transpose(2, 0, 1, 3))
        for rows, batch in self._batches(traces):
            modelling.predict(batch)
            traces[rows] = batch.amplitude
        return traces.ravel()

    def _rmatvec(self, traces: np.ndarray) -> np.ndarray:
        modelling = self._modelling()
        modelling.add_recorded(batch for _, batch in self._batches(_real(traces).reshape(self.dimsd)))
        return modelling.image().transpose(1, 2, 0, 3).ravel()

    def _modelling(self) -> Modelling:
        return Modelling(self._inverse, self._inverse.whole(self._whole))

    def _batches(self, amplitude: np.ndarray) -> Iterator[tuple[np.ndarray, Traces]]:
        for span in cut(range(len(self._rows)), _BATCH):
            rows = self._rows[span.start : span.stop]
            yield rows, replace(self._positions.take(rows), amplitude=amplitude[rows])


def _real(values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values):
        raise DmopipeError(
            "the values are complex; apply the operator to their real and imaginary parts apart"
        )
    return np.asarray(values, np.float32)
