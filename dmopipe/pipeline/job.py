"""Settings and a survey, resolved into everything that a block needs."""

import hashlib
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dmopipe.engines.base import Engine, Imaging
from dmopipe.engines.choice import make_engine
from dmopipe.errors import DmopipeError
from dmopipe.formats.velocity_table import is_number, read_velocity
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.window import Window
from dmopipe.operators import make_operator
from dmopipe.pipeline.gridding import SAMPLE, Positions, describe_grid, survey_grid
from dmopipe.pipeline.settings import DmoSettings, flag
from dmopipe.store.cube import CubeLayout
from dmopipe.store.index import ChunkIndex
from dmopipe.store.survey import Survey
from dmopipe.store.urls import display
from dmopipe.velocity.field import VelocityField

_NOTE_SAMPLE = 20_000


@dataclass(frozen=True)
class Job:
    """One picture of one survey. It holds nothing of the survey's size, so it can go to workers."""

    survey: Survey
    settings: DmoSettings
    engine: Engine
    offsets: tuple[float, float]  # of the traces that count
    notes: tuple[str, ...] = ()  # what was understood and chosen, for the user to read

    @classmethod
    def prepare(cls, survey: Survey, settings: DmoSettings, velocity: VelocityField | None = None) -> "Job":
        """Find the grid, read the velocities unless they are given, and fit the operator."""
        survey.require_positions()
        index, sampling = survey.read_index(), survey.sampling
        sample = survey.sample_positions(SAMPLE)
        grid = survey_grid(survey, settings, index, sample)
        notes = [f"Grid: {describe_grid(grid, survey.units)}"]
        if settings.corners or settings.origin:
            notes += _coverage(grid, sample, index, "--corners" if settings.corners else "--origin")
        if velocity is None:
            velocity, understood = read_velocity(
                settings.velocity, units=survey.units, grid=grid, locate_cdps=survey.cdp_midpoints
            )
            notes.append(understood)

        offsets = _offsets_in_use(settings, index, survey.units)
        max_offset = min(offsets[1], _farthest_heard(velocity, survey, settings))
        plain = settings.operator == "squeezed" and settings.squeeze is None and velocity.reference.is_constant
        operator = make_operator(
            "ellipse" if plain else settings.operator,
            velocity.reference,
            max_offset=max_offset,
            duration=sampling.end,
            is_line=grid.is_line,
            squeeze=settings.squeeze,
        )
        imaging = Imaging(
            sampling=sampling,
            grid=grid,
            velocity=velocity,
            operator=operator,
            max_offset=max_offset,
            classes=_classes(settings, offsets[1]),
            stretch_mute=settings.stretch_mute,
            top_mute=settings.top_mute or (),
            nmo_applied=settings.nmo_applied,
            max_delay=survey.max_delay(settings.statics),
            fmax=settings.fmax,
            weight=settings.weight,
        )
        _refuse_silence(imaging, max(offsets[0], float(index.offsets[index.live > 0, 0].min())), survey.units)
        engine = make_engine(settings.engine, imaging)
        some = slice(None, None, max(len(sample[0]) // _NOTE_SAMPLE, 1))
        notes += [_describe_operator(imaging, settings), *engine.notes(sample[0][some], sample[1][some])]
        if settings.statics and imaging.max_delay == survey.max_delay(False):
            notes.append("Statics: the trace headers hold none, so --statics changes nothing")
        job = cls(survey, settings, engine, offsets, tuple(notes))
        vars(job)["index"] = index
        return job

    @property
    def imaging(self) -> Imaging:
        return self.engine.imaging

    @property
    def layout(self) -> CubeLayout:
        imaging = self.imaging
        return CubeLayout(imaging.grid, imaging.sampling, imaging.classes, self.survey.units)

    @property
    def whole(self) -> Window:
        return Window(*map(range, (*self.imaging.grid.shape, self.imaging.sampling.count)))

    @cached_property
    def index(self) -> ChunkIndex:
        return self.survey.read_index()

    @property
    def inputs(self) -> list[str]:
        """What the job reads, and so must never replace."""
        velocity = self.settings.velocity
        return [self.survey.url, *([] if is_number(velocity) else [str(velocity)])]

    @property
    def identity(self) -> dict[str, Any]:
        """All that decides the cube, and nothing about where files lie or how the work is cut."""
        settings = self.settings.model_dump(exclude={"split"})
        field = self.imaging.velocity
        if field.is_uniform and field.reference.is_constant:
            settings["velocity"] = float(field.reference.rms(0.0))
        else:
            settings["velocity"] = f"table {hashlib.sha256(repr(field).encode()).hexdigest()[:16]}"
        return {"survey": self.survey.fingerprint, **settings, "grid": asdict(self.imaging.grid)}

    @property
    def provenance(self) -> dict[str, Any]:
        """Attributes that tell a reader of the cube how it was made."""
        function, times = self.imaging.velocity.reference, self.imaging.sampling.times()
        times = times[:: max(len(times) // 100, 1)].round(6)
        velocity = self.settings.velocity
        return {
            "survey": display(self.survey.url),
            "velocity": display(velocity) if isinstance(velocity, str) else velocity,
            "operator_velocity": {"time": times.tolist(), "vrms": function.rms(times).round(2).tolist()},
            "notes": list(self.notes),
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "index"}


def _coverage(grid: Grid, sample: Positions, index: ChunkIndex, given: str) -> list[str]:
    """A note of the midpoints that a user's grid leaves out, or an error if it misses the survey."""
    midpoints = (sample[0] + sample[1]) / 2
    inside = Window(*map(range, (*grid.shape, 0))).holds(grid.nearest(midpoints)).mean()
    if inside == 0:
        outline = grid.to_map(
            np.array(
                [
                    (row, column)
                    for row in (-0.5, grid.shape[0] - 0.5)
                    for column in (-0.5, grid.shape[1] - 0.5)
                ]
            )
        )
        box = index.box[index.live > 0]
        meets = ((box[:, :2] <= outline.max(axis=0)) & (box[:, 2:] >= outline.min(axis=0))).all(axis=1)
        if len(midpoints) == index.live.sum() or not meets.any():
            (west, south), (east, north) = midpoints.min(axis=0), midpoints.max(axis=0)
            raise DmopipeError(
                f"no midpoint lies on the grid given by {given}; the survey's lie at x {west:.0f} to "
                f"{east:.0f} and y {south:.0f} to {north:.0f}, so check the order of x and y, and their units"
            )
    return [f"Grid: {100 * (1 - inside):.3g} % of the midpoints lie outside it"] if inside < 1 else []


def _offsets_in_use(settings: DmoSettings, index: ChunkIndex, units: str) -> tuple[float, float]:
    spans = index.offsets[index.live > 0]
    # The index may hold offsets in single precision.
    low, high = 0.0, float(np.ceil(spans[:, 1].max() + 0.01))
    for key in ("offset_range", "offset_edges"):
        if given := getattr(settings, key):
            low, high = max(low, given[0]), min(high, given[-1])
            if low > high or not ((spans[:, 0] <= high + 0.01) & (spans[:, 1] >= low - 0.01)).any():
                raise DmopipeError(
                    f"{flag(key)} from {given[0]:g} to {given[-1]:g} leaves no trace; the survey's offsets "
                    f"run from {spans[:, 0].min():.0f} to {spans[:, 1].max():.0f} {units}"
                )
    return low, high


def _farthest_heard(velocity: VelocityField, survey: Survey, settings: DmoSettings) -> float:
    """An offset well beyond any at which a reflection arrives before the record ends."""
    times = np.linspace(0, max(survey.sampling.end, 0) + survey.max_delay(settings.statics), 9)
    fastest = max(float(function.rms(times).max()) for function in velocity.functions)
    return float(np.ceil(fastest * times[-1] * (10 if settings.nmo_applied else 2)))


def _classes(settings: DmoSettings, max_offset: float) -> Classes:
    edges = settings.offset_edges or ()
    if settings.offset_classes:
        nearest = settings.offset_range[0] if settings.offset_range else 0.0
        squares = np.linspace(nearest**2, max(max_offset, nearest + 1) ** 2, settings.offset_classes + 1)
        edges = tuple(np.sqrt(squares).round(4).tolist())
    return Classes(edges, settings.azimuth_sectors)


def _refuse_silence(imaging: Imaging, nearest: float, units: str) -> None:
    """Refuse settings that mute every sample, as a velocity or a time in the wrong unit does."""
    end = imaging.sampling.end
    if end <= 0:
        raise DmopipeError(
            f"the survey's traces end at {end:g} s, so they hold no reflection; check their delay"
        )
    if imaging.top_mute and max(time for _, time in imaging.top_mute) > max(10 * end, 30):
        raise DmopipeError(
            f"--top-mute has a time of {max(time for _, time in imaging.top_mute):g}, and the traces end at "
            f"{end:g} s; give OFFSET:SECONDS pairs"
        )
    if imaging.top_mute and min(time for _, time in imaging.top_mute) >= end:
        raise DmopipeError(f"--top-mute lies wholly below the last sample at {end:g} s; give earlier times")
    heard = (
        imaging.max_offset
        if imaging.nmo_applied
        else max(
            float(function.rms(np.array(end))) * (end + imaging.max_delay)
            for function in imaging.velocity.functions
        )
        * np.sqrt(1 - imaging.stretch_mute**-2)
    )
    if nearest > heard * 1.2 + 0.01:
        raise DmopipeError(
            f"every sample would be muted: at this --velocity and --stretch-mute, {end:g} s of record reach an "
            f"offset of {heard:.0f} {units}, and the nearest trace is at {nearest:.0f}; check the velocity "
            "and the units of the coordinates"
        )


def _describe_operator(imaging: Imaging, settings: DmoSettings) -> str:
    operator = imaging.operator
    if operator.name == "none":
        return "Operator: none, so this is an NMO stack"
    text = f"Operator: {operator.name}"
    if squeeze := getattr(operator, "squeeze", None):
        text += f" with S = {squeeze:.3g}" + (" (fitted)" if settings.squeeze is None else "")
    elif operator.name != settings.operator:
        text += f" (which {settings.operator} is in constant velocity)"
    text += f" on the {settings.engine} engine, up to {imaging.passband:g} Hz"
    if not imaging.velocity.is_uniform:
        text += f"; its v(t) is the mean of the {len(imaging.velocity.functions)} functions, and NMO uses them all"
    return text
