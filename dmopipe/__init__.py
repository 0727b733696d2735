"""Dip moveout for 3-D land seismic surveys.

The names in ``__all__`` are the public API. Every submodule is internal and may change.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from dmopipe.errors import DmopipeError as DmopipeError

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without numpy, Dask or numba.
_HOMES = {
    "condition": "steps.condition.writing",
    "dmo": "steps.dmo.functions",
    "export": "steps.export.writing",
    "ingest": "steps.ingest.writing",
    "inverse_dmo": "steps.inverse_dmo",
    "migrate": "steps.migrate.migration",
    "model": "steps.model.writing",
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

if TYPE_CHECKING:
    from dmopipe.steps.condition.writing import condition as condition
    from dmopipe.steps.dmo.functions import dmo as dmo
    from dmopipe.steps.dmo.functions import plan as plan
    from dmopipe.steps.export.writing import export as export
    from dmopipe.steps.ingest.scan import scan as scan
    from dmopipe.steps.ingest.writing import ingest as ingest
    from dmopipe.steps.inverse_dmo import inverse_dmo as inverse_dmo
    from dmopipe.steps.migrate.migration import migrate as migrate
    from dmopipe.steps.model.writing import model as model
    from dmopipe.steps.plot import plot as plot
    from dmopipe.steps.process.flow import process as process
    from dmopipe.steps.run.flow import run as run
    from dmopipe.steps.slope_dmo import slope_dmo as slope_dmo
    from dmopipe.steps.start import start as start
    from dmopipe.steps.statics import statics as statics
    from dmopipe.steps.synth import synth as synth
    from dmopipe.steps.velan import velan as velan
    from dmopipe.steps.write_survey import write_survey as write_survey
    from dmopipe.store.opening import open_cube as open_cube
    from dmopipe.store.opening import open_survey as open_survey
    from dmopipe.view.live.viewer import viewer as viewer
    from dmopipe.view.report.page import report as report
else:
    __all__ = ["DmopipeError", *_HOMES]

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'dmopipe' has no attribute {name!r}")
        function = getattr(import_module(f"dmopipe.{_HOMES[name]}"), name)
        if "client" in function.__annotations__ and name not in ("plan", "scan", "start"):
            function = import_module("dmopipe.view.live.dashboard").with_page(function)
        return globals().setdefault(name, import_module("dmopipe.settings.public").for_python(function))

    def __dir__() -> list[str]:
        return __all__


if "IPython" in sys.modules:  # in a notebook, surveys, grids and plans show as HTML
    import_module("dmopipe.view.live.display").register()
