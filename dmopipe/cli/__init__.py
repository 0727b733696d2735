"""Internal. The `dmopipe` command: a thin skin over the Python API.

Commands import their work inside the function, so that `--help` loads no numerics.
"""

import gc
import os
import sys
from importlib import import_module

import typer

from dmopipe.errors import DmopipeError
from dmopipe.runtime.heap import keep_heap

COMMANDS = (
    "demo", "process", "scan", "ingest", "condition", "velan", "statics", "dmo", "plan", "migrate",
    "run", "plot", "report", "export", "synth",
)  # fmt: skip


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Dip moveout for 3-D land seismic surveys.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in COMMANDS:
        app.command(name)(getattr(import_module(f"dmopipe.cli.{name}"), name))
    return app


def main() -> None:
    # A fifth of a short job's CPU would go to idle BLAS threads, and to collections among imported objects.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000, 20, 20)
    keep_heap()
    try:
        build_app()()
    except DmopipeError as error:
        print(f"dmopipe: {error}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:  # before a command is there to handle it
        sys.exit(130)
    finally:
        gc.freeze()  # spares the interpreter its last collections
