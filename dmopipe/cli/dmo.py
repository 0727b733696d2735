"""`dmopipe dmo`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.cluster_options import Dashboard, Memory, Overwrite, Scheduler, Workers
from dmopipe.cli.dmo_options import Store, with_settings
from dmopipe.cli.progress import showing


@with_settings()
def dmo(
    store: Store,
    out: Annotated[str, Argument(metavar="OUT", help="The cube to write.")],
    *,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
    overwrite: Overwrite = False,
    **settings: Any,
) -> None:
    """Apply NMO and DMO, and stack into a cube or into gathers."""
    from dmopipe.runtime.cluster import Resources
    from dmopipe.steps.dmo.stacking import write_cube

    with showing(dashboard) as progress:
        cube = write_cube(store, out, settings, Resources(workers, memory, scheduler), overwrite)
        sizes = ", ".join(
            f"{name} {size:,}" for name, size in zip(cube.layout.dims, cube.layout.shape, strict=True)
        )
        progress.note(f"The cube is in {cube.amplitude.folder} ({sizes})")
