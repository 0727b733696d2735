"""`dmopipe scan`."""

import json
import sys
from contextlib import redirect_stdout
from typing import Annotated, Any

from typer import Argument, Option

from dmopipe.cli.progress import printable, showing


def scan(
    files: Annotated[
        list[str],
        Argument(metavar="FILE...|STORE", help="SEG-Y or SU files, a survey store or a cube."),
    ],
    *,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    text: Annotated[bool, Option("--text", help="Print the text header too.")] = False,
    **settings: Any,
) -> None:
    """Show what is in files or a store: traces, sampling, geometry and a suggested grid."""
    from dmopipe.steps.ingest import scan as scanning

    with redirect_stdout(sys.stderr), showing("off"):  # standard output is for the answer alone
        summary = scanning.scan(files, **settings)
    if as_json:
        print(json.dumps(summary.to_dict(), indent=2))
    else:
        print(printable("\n".join([*summary.text * text, str(summary)])))
