"""Settings and a survey, resolved into everything that a block needs."""

import hashlib
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dmopipe.engines.base import Engine
from dmopipe.engines.choice import make_engine
from dmopipe.engines.retiming import MoveoutRestored, OnFlatDatum
from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.traces import offset_of
from dmopipe.geometry.window import Window
from dmopipe.operators import make_operator
from dmopipe.operators.squeezed import Squeezed
from dmopipe.planning.job.checks import (
    note_heavy_mute,
    note_wild_offsets,
    offsets_in_use,
    refuse_silence,
    share_outside,
)
from dmopipe.planning.job.statics import describe_statics, note_missing, table_of
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.statics.datum import Statics
from dmopipe.processing.statics.stations import StaticsTable
from dmopipe.runtime.cluster import Resources
from dmopipe.settings.dmo import DmoSettings
from dmopipe.storage.urls import absolute, display
from dmopipe.store.cube import CubeLayout, FlatDatum
from dmopipe.store.identity import with_defaults
from dmopipe.store.index import ChunkIndex
from dmopipe.store.survey import Survey, inherited
from dmopipe.surveys.findings import doubt_units
from dmopipe.surveys.gridding import FIRST_SAMPLE, describe_grid, note_empty, note_numbering, survey_grid
from dmopipe.surveys.station_scan import scan_stations
from dmopipe.velocity.field import VelocityField

_OFFSETS_CHECKED = 1000
_SCANNED_HERE = 2_000_000  # traces whose stations can all be found without workers


@dataclass(frozen=True)
class Job:
    """One picture of one survey. It holds nothing for each trace or bin, so it can go to workers."""

    survey: Survey
    settings: DmoSettings
    engine: Engine
    offsets: tuple[float, float]  # of the traces that count
    notes: tuple[str, ...] = ()  # what was understood and chosen, for the user to read
    statics: Statics | None = None

    @classmethod
    def prepare(
        cls,
        survey: Survey,
        settings: DmoSettings,
        velocity: VelocityField | None = None,
        statics: StaticsTable | None = None,
        *,
        floating: bool = False,
        resources: Resources | None = None,
    ) -> "Job":
        """Find the grid, read the velocities and the statics unless they are given, and fit the operator.

        With `floating` the image stays on the floating datum. Elevations are read on the `resources`.
        """
        survey.require_positions()
        index, sampling = survey.read_index(), survey.sampling
        source, receiver = survey.sample_positions(FIRST_SAMPLE)
        grid = survey_grid(survey, settings, index, (source, receiver))
        notes = [f"Grid: {describe_grid(grid, survey.units)}"]
        given = "--corners" if settings.corners else "--origin" if settings.origin else None
        given = "--header-grid" if settings.header_grid else given
        if given and (outside := share_outside(grid, (source + receiver) / 2, index, given)):
            notes.append(f"Grid: about {max(100 * outside, 0.1):.1f} % of the midpoints lie outside it")
        if not (settings.corners or settings.header_grid):
            notes += note_numbering(survey, index, grid)
        notes += note_empty(grid, index, (source, receiver))
        if velocity is None:
            velocity, understood = read_velocity(
                settings.velocity,
                units=survey.units,
                grid=grid,
                locate_cdps=survey.cdp_midpoints,
                columns=settings.velocity_columns,
                eta=settings.eta,
            )
            notes.append(understood)
            notes += doubt_units(survey.attrs, understood)

        offsets = offsets_in_use(settings, index, survey.units)
        end = max(sampling.end, 0) + survey.max_delay(settings.statics)
        max_offset = min(offsets[1], farthest_heard(velocity, end, settings.nmo_applied))
        moves, floating = None, floating or settings.remove_nmo
        if table := statics or table_of(survey, settings, resources):
            ends, whole = (source, receiver), len(source) == survey.live
            if (
                settings.statics_table
                and not (statics or whole)
                and (resources or survey.live <= _SCANNED_HERE)
            ):
                shots, groups = scan_stations(survey, resources)
                ends, whole = (shots["xy"], groups["xy"]), True
            missing = note_missing(table, *ends, whole=whole)
            # The spread is the survey's, so that every choice of offsets has the same floating datum.
            spread = float(np.quantile(offset_of(receiver - source), 0.99))
            moves = Statics.of(table, grid, spread, max_offset)
            notes += describe_statics(moves, survey, settings, floating) + missing
        operator = make_operator(
            settings.operator,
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
            classes=_classes(settings, max_offset),
            stretch_mute=settings.stretch_mute,
            top_mute=settings.top_mute or (),
            nmo_applied=settings.nmo_applied,
            max_delay=survey.max_delay(settings.statics) + (moves.max_delay if moves else 0),
            fmax=settings.fmax,
            weight=settings.weight,
        )
        refuse_silence(imaging, max(offsets[0], float(index.offsets[index.live > 0, 0].min())), survey.units)
        engine = make_engine(settings.engine, imaging)
        if settings.remove_nmo:
            engine = MoveoutRestored(engine)
        elif moves and not floating:
            engine = OnFlatDatum(engine, moves.floating)
        notes += [_describe_operator(imaging, settings), *engine.notes(source, receiver)]
        some = (np.arange(_OFFSETS_CHECKED) * 0.6180339887 % 1 * len(source)).astype(int)  # no fixed step
        sample = np.hypot(*(receiver[some] - source[some]).T)
        notes += note_wild_offsets(survey, index, sample, offsets) + note_heavy_mute(imaging, sample, offsets)
        if settings.statics and survey.max_delay(True) == survey.max_delay(False):
            notes.append("Statics: the trace headers hold none, so --statics changes nothing")
        job = cls(survey, settings, engine, offsets, tuple(notes), moves)
        vars(job)["index"] = index  # fills the cache
        return job

    @classmethod
    def of_cube(cls, survey: Survey, attrs: dict[str, Any], **changes: Any) -> "Job":
        """The job that made a cube with these attributes, with some settings changed."""
        made = attrs["job"]
        kept = {key: value for key, value in made.items() if key in DmoSettings.model_fields}
        tables = {key: attrs.get(key) for key in ("velocity", "statics_table")}
        kept |= {key: attrs.get(key) for key in ("velocity_columns", "eta")}
        job = cls.prepare(survey, DmoSettings.checked(kept | tables | changes))
        for key, name in tables.items():
            if job.identity[key] != made.get(key):
                raise DmopipeError(f"{name or key} has changed since this cube was made with it")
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
        return self.layout.whole

    @property
    def time_zero(self) -> FlatDatum | None:
        """The flat datum, if statics take the cube to one."""
        if not self.statics or not isinstance(self.engine, OnFlatDatum):
            return None
        table = self.statics.table
        return FlatDatum(
            table.datum, table.replacement_velocity, round(self.statics.floating.mean_shift(), 5)
        )

    @cached_property
    def index(self) -> ChunkIndex:
        return self.survey.read_index()

    @property
    def inputs(self) -> list[str]:
        """What the job reads, and so must never replace."""
        return [self.survey.url, *self.settings.tables]

    @property
    def identity(self) -> dict[str, Any]:
        """All that decides the cube, and nothing about where files lie or how the work is cut."""
        settings = with_defaults(self.settings, exclude={"split", "velocity_columns"})
        settings |= velocity_identity(self.imaging.velocity, self.settings.eta)
        if self.statics:
            table = self.statics.table
            settings["statics_table"] = f"table {table.fingerprint}"
            settings |= {"datum": table.datum, "replacement_velocity": table.replacement_velocity}
        return {"survey": self.survey.fingerprint, **settings, "grid": asdict(self.imaging.grid)}

    @property
    def provenance(self) -> dict[str, Any]:
        function, times = self.imaging.velocity.reference, self.imaging.sampling.times()
        times = times[:: max(len(times) // 100, 1)].round(6)
        tables = {"velocity": self.settings.velocity_table, "statics_table": self.settings.statics_table}
        used = {"time": times.tolist(), "vrms": function.rms(times).round(2).tolist()}
        used |= {"eta": function.eta(times).round(4).tolist()} if function.etas else {}
        return {
            "survey": display(self.survey.url),
            **inherited(self.survey.attrs),
            "velocity": self.settings.velocity,
            **({"velocity_columns": list(names)} if (names := self.settings.velocity_columns) else {}),
            **({} if self.settings.eta is None else {"eta": self.settings.eta}),
            **{key: display(absolute(name)) for key, name in tables.items() if name},
            **(self.time_zero.attrs if self.time_zero else {}),
            "operator_velocity": used,
            "max_offset": self.imaging.max_offset,
            "notes": list(self.notes),
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "index"}


def velocity_identity(field: VelocityField, eta: float | None) -> dict[str, Any]:
    """What a job records of its velocities, and of an eta that was given as a number."""
    field = field.with_eta(0) if eta else field
    if field.is_uniform and field.reference.is_constant:
        return {"velocity": float(field.reference.rms(0.0)), "eta": eta or None}
    return {"velocity": f"table {hashlib.sha256(repr(field).encode()).hexdigest()[:16]}", "eta": eta or None}


def farthest_heard(velocity: VelocityField, end: float, nmo_applied: bool) -> float:
    """An offset well beyond any at which a reflection arrives before the record ends."""
    times = np.linspace(0, end, 9)
    fastest = velocity.fastest(times).max()
    return float(np.ceil(fastest * times[-1] * (10 if nmo_applied else 2)))


def _classes(settings: DmoSettings, max_offset: float) -> Classes:
    edges = settings.offset_edges or ()
    if settings.offset_classes:
        nearest = settings.offset_range[0] if settings.offset_range else 0.0
        squares = np.linspace(nearest**2, max(max_offset, nearest + 1) ** 2, settings.offset_classes + 1)
        edges = tuple(np.sqrt(squares).round(4).tolist())
    return Classes(edges, settings.azimuth_sectors)


def _describe_operator(imaging: Imaging, settings: DmoSettings) -> str:
    operator, velocity = imaging.operator, imaging.velocity
    if operator.name == "none":
        return "Operator: none, so this is an NMO stack"
    text = f"Operator: {operator.name}"
    if isinstance(operator, Squeezed) and operator.name == Squeezed.name:
        if settings.squeeze is not None:
            text += f" with S = {operator.squeeze:g}"
        elif velocity.reference.is_constant:
            text += ", which in constant velocity is the ellipse,"
        else:
            text += f" with a fitted S, {operator.squeeze:.2f} at mid-record,"
    text += f" on the {settings.engine} engine, up to {imaging.passband:g} Hz"
    if not velocity.is_uniform:
        text += (
            f". NMO follows the picks from place to place; DMO uses one v(t), the root mean square of the "
            f"{len(velocity.functions):,} functions"
        )
    if velocity.has_eta and operator.name != "exact":
        text += ". It follows eta only roughly: for steep dips use --operator exact"
    return text
