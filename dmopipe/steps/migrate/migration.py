"""Post-stack time migration of a stored cube, in three passes of Dask tasks."""

import hashlib
from dataclasses import asdict, dataclass, replace
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dmopipe.errors import DmopipeError, without_remedy
from dmopipe.formats.tables.velocity_picks import as_velocity
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.window import Window
from dmopipe.processing.migration import PhaseShift
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note, warn
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Outcome, Task, until_cancelled
from dmopipe.settings.declaring import checked
from dmopipe.settings.keywords.imaging import Migrate
from dmopipe.settings.public import public
from dmopipe.settings.requests import resources_of
from dmopipe.steps.migrate.transpose import Parts
from dmopipe.storage.urls import Location, absolute, display
from dmopipe.store.chunks import BadChunk, ChunkedArray
from dmopipe.store.cube import Cube, refuse_dataset
from dmopipe.store.fence import JOB
from dmopipe.store.lifecycle import Output, begin
from dmopipe.store.opening import open_cube
from dmopipe.store.survey import Survey, inherited
from dmopipe.velocity.field import VelocityField

if TYPE_CHECKING:
    import xarray as xr

_SCRATCH = f"{JOB}/scratch"


@public
def migrate(cube: Location, out: Location, **settings: Unpack[Migrate]) -> "xr.Dataset":
    """Migrate a stack in time, by phase shift in v(z) (Gazdag, 1978), and return the image opened.

    Each step dτ down multiplies the spectrum by exp(i dτ √(ω² − v²k²/4)). With eta, v² becomes
    v² / (1 − eta v²k² / 2ω²). A line is migrated in 2-D, a cube in 3-D, and gathers class by class. Laterally
    varying picks are averaged. In a cube made with statics they are timed from the floating datum, and the
    image stays on the flat one.

    Parameters
    ----------
    cube : path or URL
        A cube that `dmo` wrote.
    out : path or URL
        The image to write. The same call again resumes. It holds scratch of two to five cubes meanwhile.

    Examples
    --------
    >>> dmopipe.migrate("cube.zarr", "image.zarr", velocity=2500).attrs["job"]["migration"]
    'phase shift'
    """
    refuse_dataset(cube)
    return open_cube(
        write_migration(
            cube,
            out,
            settings["velocity"],
            resources_of(settings),
            settings["overwrite"],
            settings["velocity_columns"],
            settings["eta"],
        )
    )


def write_migration(
    cube: Location,
    out: Location,
    velocity: Any,
    resources: Resources,
    overwrite: bool,
    columns: Any = None,
    eta: float | None = None,
) -> str:
    """`migrate` without xarray. Returns the output's URL."""
    stack = Cube.open(cube)
    stack.require_zero_offset()
    velocity = velocity if velocity is None else as_velocity(velocity)
    field, understood = _medium(stack, velocity, columns, eta)
    notes = [understood, f"Migration: {'2-D' if 1 in stack.grid.shape else '3-D'} phase shift"]
    if not field.is_uniform:
        notes[-1] += f" in one v(t), the mean of the {len(field.functions)} functions"
    sampling, flat = stack.sampling, stack.time_zero
    if flat:
        # Statics took the traces straight up, which widened no diffraction. So the replacement layer must
        # delay the waves without moving them sideways, as a layer of zero velocity does.
        sampling = replace(sampling, start=sampling.start - flat.floating_datum_time)
        notes.append(
            f"Datum: migration starts at the floating datum, near {flat.floating_datum_time:.3f} s in this "
            "cube, and velocities are timed from there; time zero is still the flat datum"
        )
    for text in notes:
        note(text)

    shift, capacity = PhaseShift(stack.grid, sampling, field.reference), resources.capacity()
    job = {
        "migration": "phase shift",
        "stack": stack.fingerprint(),
        "velocity": hashlib.sha256(repr(field.reference).encode()).hexdigest()[:16],
        **(flat.attrs if flat else {}),
    }
    planned = asdict(Parts.fitting(stack, shift, capacity))
    output = begin(out, "cube", job, layout=planned, inputs=[stack.url], overwrite=overwrite)
    if output.whole:
        note(f"{output.folder} already holds this migration")
        return output.folder.url
    parts = Parts(**output.layout)
    if (needed := parts.memory(stack, shift)) > capacity.memory:
        raise DmopipeError(
            f"{output.folder} was begun in parts that need --memory {ceil(needed / 1e6)}MB; "
            "give that much to resume, or remove it to start again with less"
        )

    passes = _Passes.lay_out(stack, shift, parts, output)
    try:
        passes.run(parts, resources, output)
    except _ScratchLost:
        note("the scratch of an earlier run is damaged; starting again")
        list(output.folder.map(output.forget, output.done()))
        passes.run(parts, resources, output)
    output.folder.remove(_SCRATCH)
    given = velocity if isinstance(velocity, tuple) else display(str(velocity))
    provenance = {"stack": display(stack.url), "velocity": given, "notes": notes}
    provenance |= inherited(stack.attrs)
    output.finish(stack.layout.attrs | provenance | (flat.attrs if flat else {}))
    return output.folder.url


def _medium(stack: Cube, velocity: Any, columns: Any, eta: float | None) -> tuple[VelocityField, str]:
    """The velocities and a note of them. The stack's --eta holds, unless other velocities bring one."""
    read = partial(
        read_velocity,
        velocity,
        units=stack.units,
        grid=stack.grid,
        locate_cdps=lambda cdps: Survey.open(stack.attrs["survey"]).cdp_midpoints(cdps),
        columns=columns,
    )
    if eta is not None:
        return read(eta=checked({"eta": eta}, Migrate)["eta"])
    field, understood = read()
    is_same_table = isinstance(velocity, str) and display(absolute(velocity)) == stack.attrs.get("velocity")
    if "eta" in stack.attrs and (is_same_table or not field.has_eta):
        field, understood = read(eta=stack.attrs["eta"])
        return field, f"{understood}; that --eta is the stack's" if stack.attrs["eta"] else understood
    if "eta" in stack.attrs.get("operator_velocity", {}) and not field.has_eta:
        warn(
            f"{stack.amplitude.folder} was stacked with the eta of a table, but these velocities have none, "
            "so steep dips will not focus; give that table, or --eta"
        )
    return field, understood


class _ScratchLost(DmopipeError):
    pass


@dataclass(frozen=True)
class _Passes:
    """The work of the tasks. Both scratch arrays are (row, wavenumber, class, time)."""

    stack: Cube
    shift: PhaseShift
    recorded: ChunkedArray
    migrated: ChunkedArray
    image: Cube

    @classmethod
    def lay_out(cls, stack: Cube, shift: PhaseShift, parts: Parts, output: Output) -> "_Passes":
        shape = (stack.grid.shape[0], shift.wavenumbers, stack.classes.count, stack.sampling.count)
        chunks = (parts.rows, parts.wavenumbers, stack.classes.count, parts.samples)
        # No metadata is written, so that no zarr reader takes the scratch for part of the cube.
        recorded, migrated = (
            ChunkedArray(output.folder, f"{_SCRATCH}/{name}", shape, chunks, np.dtype("<c8"), ())
            for name in ("recorded", "migrated")
        )
        return cls(stack, shift, recorded, migrated, Cube.create(output, stack.layout, parts.chunk_shape))

    def run(self, parts: Parts, resources: Resources, output: Output) -> None:
        slabs = {self._describe(slab): slab for slab in parts.slabs(self.stack.whole)}
        done = output.done()
        joined = [name for name in slabs if f"join {name}" in done]
        for name, intact in zip(joined, self.image.intact([slabs[name] for name in joined]), strict=True):
            if not intact:
                output.forget(f"join {name}")
        splits = [Task(f"split {name}", partial(self.split, slab)) for name, slab in slabs.items()]
        shifts = [
            Task(f"migrate wavenumbers {group[0]}-{group[-1]}", partial(self.migrate, group), cost=len(group))
            for group in parts.groups(self.shift)
        ]
        joins = [Task(f"join {name}", partial(self.join, slab), slab) for name, slab in slabs.items()]
        for title, tasks in (("split", splits), ("migrate", shifts), ("join", joins)):
            run_tasks(title, tasks, resources, output)

    def split(self, slab: Window) -> Outcome:
        inlines = self.stack.read(slab)
        if not np.isfinite(inlines).all():
            raise DmopipeError(
                f"{self.stack.amplitude.folder} holds NaN or infinity at {self._describe(slab)}, "
                "which migration would spread everywhere; set those samples to 0"
            )
        self.recorded.write((slab.rows.start, 0, 0, slab.samples.start), self.shift.split(inlines))
        return Outcome(inlines.size, inlines.nbytes)

    def migrate(self, group: range) -> Outcome:
        spectra = _read_scratch(self.recorded, self.stack.whole.rows, group)
        for column, wavenumber in until_cancelled(enumerate(group)):
            self.shift.migrate(spectra[:, column : column + 1], range(wavenumber, wavenumber + 1))
        self.migrated.write((0, group.start, 0, 0), spectra)
        return Outcome(spectra.size, spectra.nbytes)

    def join(self, slab: Window) -> Outcome:
        _, wavenumbers, classes, _ = map(range, self.migrated.shape)
        spectra = _read_scratch(self.migrated, slab.rows, wavenumbers, classes, slab.samples)
        image = self.shift.join(spectra)
        self.image.write(slab, image, self.stack.read_fold(slab))
        return Outcome(image.size, spectra.nbytes)

    def _describe(self, slab: Window) -> str:
        times, inlines = self.stack.sampling.times(slab.samples), self.stack.grid.inlines
        return f"{times[0]:.6g}-{times[-1]:.6g} s, il {inlines[slab.rows[0]]}-{inlines[slab.rows[-1]]}"


def _read_scratch(array: ChunkedArray, *box: range) -> np.ndarray:
    try:
        return array.read(*box)
    except BadChunk as error:
        raise _ScratchLost(f"{without_remedy(error)}; run the same command again") from None
