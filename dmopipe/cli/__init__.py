"""Internal. The `dmopipe` command: a thin skin over the Python API.

Commands import their work inside the function, so that `--help` loads no numerics.
"""

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from dmopipe import __version__
from dmopipe.cli.flags import with_flags
from dmopipe.errors import DmopipeError
from dmopipe.runtime.heap import keep_heap

COMMANDS = (
    "demo", "process", "scan", "ingest", "condition", "velan", "statics", "dmo", "plan", "migrate",
    "model", "run", "plot", "report", "export", "synth", "compile",
)  # fmt: skip


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dmopipe {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        help="Dip moveout for 3-D land seismic surveys.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name in commands:
        command = with_flags(getattr(import_module(f"dmopipe.cli.{name}"), name))
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(
            command
        )  # whole, not cut off
    return app


def main() -> None:
    # A fifth of a short job's CPU would go to idle BLAS threads, and to collections among imported objects.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000, 20, 20)
    keep_heap()
    try:
        # Making the flags of every command would be a tenth of the start-up.
        build_app([name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS)()
    except DmopipeError as error:
        print(f"dmopipe: {error}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:  # before a command is there to handle it
        sys.exit(130)
    finally:
        gc.freeze()  # spares the interpreter its last collections
