"""`dmopipe plan`."""

import json
from typing import Annotated, Any

from typer import Option

from dmopipe.cli.flags import Store
from dmopipe.cli.progress import showing


def plan(
    store: Store,
    *,
    as_json: Annotated[
        bool, Option("--json", help="Print every block as JSON, in place of the table.")
    ] = False,
    picture: Annotated[
        str | None, Option(metavar="FILE", help="Draw the plan too, as PNG, SVG or PDF.")
    ] = None,
    # Taken and ignored, so that the flags of dmo can be pasted.
    overwrite: Annotated[bool, Option("--overwrite", hidden=True)] = False,
    **settings: Any,
) -> None:
    """Show the blocks, memory and cost of a dmo job, without running it."""
    from dmopipe.steps.dmo.functions import plan as make_plan

    planned = make_plan(store, **settings)
    if picture:
        from dmopipe.view.plots.plan import draw_plan
        from dmopipe.view.plots.style import save

        save(draw_plan(planned), picture)
    if as_json:
        print(json.dumps(planned.to_dict(), indent=1))
    else:
        with showing("off") as progress:
            progress.note(str(planned))
