"""Dip moveout for 3-D land seismic surveys.

The names in ``__all__`` are the public API. Every submodule is internal and may change.
"""

import sys
from importlib import import_module
from typing import Any

from dmopipe.errors import DmopipeError

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without numpy, Dask or numba.
_HOMES = {
    "condition": "steps.condition",
    "dmo": "steps.dmo.functions",
    "export": "steps.export.writing",
    "ingest": "steps.ingest.writing",
    "migrate": "steps.migrate.migration",
    "open_cube": "store.opening",
    "open_survey": "store.opening",
    "plan": "steps.dmo.functions",
    "plot": "steps.plot",
    "process": "steps.process.flow",
    "report": "view.report.page",
    "run": "steps.run.flow",
    "scan": "steps.ingest.scan",
    "slope_dmo": "steps.slope_dmo",
    "start": "steps.start",
    "statics": "steps.statics",
    "synth": "steps.synth",
    "velan": "steps.velan",
    "viewer": "view.live.viewer",
    "write_survey": "steps.write_survey",
}
_ON_CLUSTERS = ("condition", "dmo", "ingest", "migrate", "process", "run", "statics", "velan", "write_survey")

__all__ = ["DmopipeError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dmopipe' has no attribute {name!r}")
    function = getattr(import_module(f"dmopipe.{_HOMES[name]}"), name)
    if name in _ON_CLUSTERS:  # joined here, since the pipeline lies below the view
        function = import_module("dmopipe.view.live.dashboard").with_page(function)
    return globals().setdefault(name, function)


def __dir__() -> list[str]:
    return __all__


if "IPython" in sys.modules:  # in a notebook, surveys, grids and plans show as HTML
    import_module("dmopipe.view.live.display").register()
