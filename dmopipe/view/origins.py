"""What a finished cube was made from, and the same planes without DMO."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.pipeline.blocks import image_window
from dmopipe.pipeline.job import Job
from dmopipe.pipeline.settings import DmoSettings
from dmopipe.pipeline.trace_map import chunk_extents
from dmopipe.store.cube import Cube
from dmopipe.store.survey import Survey
from dmopipe.view.volume import Volume, narrowed

SURVEY_BYTES = 10**9  # of traces read for one panel without DMO
_NARROWEST = 24  # bins across a panel that is worth comparing


def survey_of(cube: Cube) -> Survey:
    """The survey that a cube came from, if it is still there unchanged."""
    if "survey" not in cube.attrs:
        raise DmopipeError("this cube was not made by dmo")
    survey = Survey.open(cube.attrs["survey"])
    if survey.fingerprint != cube.attrs["job"]["survey"]:
        raise DmopipeError(f"{survey} has changed since this cube was made from it")
    return survey


@dataclass(frozen=True)
class WithoutDmo:
    """A cube's own job with the operator `none`, computed only where a picture needs it."""

    job: Job

    @classmethod
    def of(cls, cube: Cube, survey: Survey) -> "WithoutDmo":
        made: dict[str, Any] = cube.attrs["job"]
        kept = {key: value for key, value in made.items() if key in DmoSettings.model_fields}
        plain = {"operator": "none", "engine": None, "squeeze": None, "weight": None}
        job = Job.prepare(survey, DmoSettings.checked(kept | plain | {"velocity": cube.attrs["velocity"]}))
        if job.identity["velocity"] != made["velocity"]:
            raise DmopipeError(f"{cube.attrs['velocity']} has changed since this cube was made with it")
        if job.layout != cube.layout:
            raise DmopipeError("the same settings now give another grid")
        return cls(job)

    def volume(self, like: Volume) -> Volume:
        return replace(like, name="Before DMO", read=lambda window: image_window(self.job, window))

    def crop(self, window: Window) -> Window:
        """As much of the middle of a window as can be stacked from a bounded part of the survey."""
        while self._bytes(window) > SURVEY_BYTES:
            axis = "rows" if len(window.rows) > len(window.columns) else "columns"
            if len(span := getattr(window, axis)) <= _NARROWEST:
                raise DmopipeError(
                    f"even {_NARROWEST} bins would read over {SURVEY_BYTES / 1e9:g} GB of traces"
                )
            window = replace(window, **{axis: narrowed(span)})
        return window

    def _bytes(self, window: Window) -> int:
        index, amplitude = self.job.index, self.job.survey.amplitude
        centres, halves = chunk_extents(self.job.imaging.grid, index.box[index.live > 0])
        first, last = np.array([(window.rows[end], window.columns[end]) for end in (0, -1)])
        chunks = np.count_nonzero(
            ((centres + halves >= first - 1) & (centres - halves <= last + 1)).all(axis=1)
        )
        along_time = math.ceil(len(self.job.engine.recorded(window.samples)) / amplitude.chunks[1]) + 1
        return int(chunks) * min(along_time, amplitude.counts[1]) * amplitude.chunk_bytes
