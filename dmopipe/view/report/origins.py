"""What a finished cube was made from, and the same planes without DMO."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.statics import read_statics
from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import image_window
from dmopipe.planning.job.statics import at_datum
from dmopipe.processing.statics.stations import StaticsTable
from dmopipe.store.cube import Cube
from dmopipe.store.index import chunk_extents
from dmopipe.store.survey import Survey
from dmopipe.view.plots.volume import Volume, narrowed

SURVEY_BYTES = 10**9  # of traces read for one panel without DMO
_MEMORY_BYTES = 400 * 10**6  # to stack one; with statics, even a time slice needs a band of times
_NARROWEST = 24  # bins across a panel that is worth comparing


def survey_of(cube: Cube) -> Survey:
    """The survey that a cube came from, if it is still there unchanged."""
    if "survey" not in cube.attrs:
        raise DmopipeError("this cube was not made by dmo")
    survey = Survey.open(cube.attrs["survey"])
    if survey.fingerprint != cube.attrs["job"]["survey"]:
        raise DmopipeError(f"{survey} has changed since this cube was made from it")
    return survey


def parent_of(survey: Survey) -> Survey | None:
    """The survey that a conditioned one came from, if it is still there unchanged."""
    try:
        parent = Survey.open(survey.attrs["parent"]) if survey.attrs.get("parent") else None
    except DmopipeError:
        return None
    return parent if parent and parent.fingerprint == survey.attrs["job"].get("survey") else None


def statics_of(cube: Cube) -> StaticsTable | None:
    """The table that a cube was made with, if it is still there unchanged."""
    made, location = cube.attrs.get("job", {}), cube.attrs.get("statics_table")
    if not location:
        return None
    try:
        table = read_statics(location, units=cube.units, flip=made.get("flip_statics", False))
        table = at_datum(table, made.get("datum"), made.get("replacement_velocity"), cube.units)
    except DmopipeError:
        return None
    return table if table.fingerprint in made["statics_table"] else None


@dataclass(frozen=True)
class WithoutDmo:
    """A cube's own job with the operator `none`, computed only where a picture needs it."""

    job: Job

    @classmethod
    def of(cls, cube: Cube, survey: Survey) -> "WithoutDmo":
        dropped = dict.fromkeys(("engine", "squeeze", "weight", "least_squares", "iterations"))
        job = Job.of_cube(survey, cube.attrs, operator="none", **dropped)
        if job.layout != cube.layout:
            raise DmopipeError("the same settings now give another grid")
        return cls(job)

    def volume(self, like: Volume) -> Volume:
        return replace(like, name="Before DMO", read=lambda window: image_window(self.job, window))

    def crop(self, window: Window) -> Window:
        """As much of the middle of a window as can be stacked from a bounded part of the survey."""
        while self._bytes(window) > SURVEY_BYTES or self.job.engine.memory(window) > _MEMORY_BYTES:
            axis = "rows" if len(window.rows) > len(window.columns) else "columns"
            if len(span := getattr(window, axis)) <= _NARROWEST:
                raise DmopipeError(
                    f"even {_NARROWEST} bins would read over {SURVEY_BYTES / 1e9:g} GB of traces, "
                    f"or hold over {_MEMORY_BYTES / 1e6:g} MB"
                )
            window = replace(window, **{axis: narrowed(span)})
        return window

    def _bytes(self, window: Window) -> int:
        index, amplitude = self.job.index, self.job.survey.amplitude
        centres, halves = chunk_extents(self.job.imaging.grid, index.box[index.live > 0])
        first, last = np.array([(window.rows[end], window.columns[end]) for end in (0, -1)])
        chunks = ((centres + halves >= first - 1) & (centres - halves <= last + 1)).all(axis=1).sum()
        along_time = math.ceil(len(self.job.engine.recorded(window.samples)) / amplitude.chunks[1]) + 1
        return int(chunks) * min(along_time, amplitude.counts[1]) * amplitude.chunk_bytes
