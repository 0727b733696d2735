"""`dmopipe dmo`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard, Store
from dmopipe.cli.progress import showing


def dmo(
    store: Store,
    out: Annotated[str, Argument(metavar="OUT", help="The cube to write.")],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Apply NMO and DMO, and stack into a cube or into gathers."""
    from dmopipe.settings.requests import resources_of
    from dmopipe.steps.dmo.stacking import write_cube

    with showing(dashboard) as progress:
        cube = write_cube(store, out, settings, resources_of(settings), bool(settings["overwrite"]))
        sizes = ", ".join(
            f"{name} {size:,}" for name, size in zip(cube.layout.dims, cube.layout.shape, strict=True)
        )
        progress.note(f"The cube is in {cube.amplitude.folder} ({sizes})")
