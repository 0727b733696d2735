"""Internal. The `dmopipe` command: a thin skin over the Python API.

Commands import their work inside the function, so that `--help` loads no numerics.
"""

import sys
from importlib import import_module

import typer

from dmopipe.errors import DmopipeError

COMMANDS = (
    "demo", "scan", "ingest", "dmo", "plan", "run", "velan", "migrate", "plot", "report", "export", "synth",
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
    try:
        build_app()()
    except DmopipeError as error:
        print(f"dmopipe: {error}", file=sys.stderr)
        sys.exit(1)
