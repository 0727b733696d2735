"""`dmopipe.start`: a job that runs beside the notebook, and its live view."""

import atexit
import logging
import os
import threading
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from dmopipe.errors import DmopipeError
from dmopipe.runtime.addresses import dashboard_address
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import Cancelled, Progress, Snapshot
from dmopipe.runtime.tasks import STOP_SECONDS
from dmopipe.settings.keywords.imaging import Dmo
from dmopipe.settings.public import naming_keywords, public
from dmopipe.settings.requests import resources_of, understand
from dmopipe.steps.dmo.stacking import write_cube
from dmopipe.storage.urls import Location, display, scrub
from dmopipe.store.opening import open_cube
from dmopipe.store.status import store_url
from dmopipe.view import html
from dmopipe.view.live import monitor
from dmopipe.view.live.dashboard import serving
from dmopipe.view.live.filling import FillingCube
from dmopipe.view.live.widgets import load_widgets

if TYPE_CHECKING:
    import xarray as xr

_REFRESH_SECONDS = 0.5
_running: dict[str, "RunningJob"] = {}  # by output


@public
def start(
    survey: "Location | xr.Dataset",
    out: Location,
    *,
    dashboard: int | str | None = 8787,
    **settings: Unpack[Dmo],
) -> "RunningJob":
    """Begin `dmo(survey, out, ...)` and return at once. The job lasts only as long as this process.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The traces: a store, or any Dataset that `write_survey` takes.
    out : path or URL
        The cube to write. The same call again resumes.
    dashboard : int, str or None, default 8787
        The port, on loopback, or the "HOST:PORT" of a local cluster's dashboard; None for none.

    Returns
    -------
    RunningJob
        With `state`, `fraction`, `cancel()` and `result()`. A notebook shows it as a live view.

    Examples
    --------
    >>> job = dmopipe.start("survey.zarr", "started.zarr", velocity=2500, dashboard=None)
    >>> cube = job.result()
    >>> job.state
    'done'
    """
    resources, url = resources_of(settings), store_url(out)
    if isinstance(survey, str | os.PathLike):
        understand(survey, settings)
    address = None if dashboard is None or str(dashboard).lower() == "off" else str(dashboard)
    if address:
        dashboard_address(address)
    if url in _running:
        raise DmopipeError(
            f"a job started here is still writing {display(url)}; wait for it, or cancel it first"
        )
    job = _running[url] = RunningJob(url, address)
    threading.Thread(
        target=job._run, args=(survey, settings, resources), name="dmopipe-job", daemon=True
    ).start()
    return job


@atexit.register
def _stop_at_exit() -> None:
    """A script that never asks for the result must not end as if its cube were made."""
    jobs = list(_running.values())
    for job in jobs:
        job._progress.cancel()
    for job in jobs:
        job._ended.wait(STOP_SECONDS)
        if job.state != "done":
            logging.getLogger("dmopipe").warning(
                "Python ended before %s was finished; start the same job again, and wait for its result()",
                display(job._url),
            )


class RunningJob:
    """A job in the background, made by `start`."""

    def __init__(self, url: str, dashboard: str | None) -> None:
        self._url, self._progress = url, Progress(dashboard)
        self._ended = threading.Event()
        self._error: BaseException | None = None
        self._widget: Any = None
        if dashboard:
            self._progress.on_cluster.append(lambda client: serving(self._progress, client))

    @property
    def state(self) -> str:
        """One of "running", "done", "cancelled" and "failed"."""
        if not self._ended.is_set():
            return "running"
        return (
            "done" if self._error is None else "cancelled" if isinstance(self._error, Cancelled) else "failed"
        )

    @property
    def fraction(self) -> float:
        """The share of the predicted work that is written."""
        return 1.0 if self.state == "done" else self._progress.snapshot().fraction

    def cancel(self) -> None:
        """Stop the job and wait until it has. Finished blocks are kept, so the same `start` continues it."""
        self._progress.cancel()
        self._ended.wait()

    def result(self, timeout: float | None = None) -> "xr.Dataset":
        """Wait for the cube and open it, or raise what stopped the job. A TimeoutError leaves it running."""
        if not self._ended.wait(timeout):
            raise TimeoutError(f"{display(self._url)} is {self.fraction:.0%} done after {timeout:g} s more")
        if self._error:
            raise self._error
        return open_cube(self._url)

    def __repr__(self) -> str:
        return f"<dmo to {display(self._url)}: {self.state}, {self.fraction:.0%}>"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        try:
            self._widget = self._widget or _LiveView(self).box
        except DmopipeError as error:
            still = self._headline(self._snapshot()) + html.card(html.tag("p", str(error), kind="alert"))
            return {"text/html": str(still)}
        return self._widget._repr_mimebundle_(**options) | {"text/plain": repr(self)}

    def _run(self, survey: Any, settings: dict[str, Any], resources: Resources) -> None:
        try:
            with naming_keywords([survey, self._url, settings]), self._progress.watching():
                write_cube(survey, self._url, settings, resources, settings["overwrite"])
        except BaseException as error:
            self._error = error
            if not isinstance(error, Cancelled) and self._widget is None:
                logging.getLogger("dmopipe").error("the job failed: %s", scrub(str(error)))
        finally:
            del _running[self._url]
            self._ended.set()

    def _snapshot(self) -> Snapshot:
        """The job's state is the last word: it may fail before its blocks begin, or after they end."""
        state: Any = self.state
        snapshot = self._progress.snapshot()
        if state == "running" and snapshot.state == "waiting":
            state = "waiting"
        return replace(snapshot, state=state, output=display(self._url))

    def _headline(self, snapshot: Snapshot) -> str:
        error = self._error if snapshot.state == "failed" else None
        kind = "" if isinstance(error, DmopipeError) else f"{type(error).__name__}: "
        return monitor.headline(snapshot, kind + scrub(str(error)) if error else "")


class _LiveView:
    def __init__(self, job: RunningJob) -> None:
        widgets = load_widgets("the live view")
        self.job, self.filling = job, FillingCube()
        self.headline, self.details = widgets.HTML(), widgets.HTML()
        self.image = widgets.Image(
            layout={"max_width": "100%", "align_self": "flex-start", "display": "none"}
        )
        self.button = widgets.Button(description="Cancel", tooltip="Stop now. Finished blocks are kept.")
        self.button.on_click(self.cancel)
        self.box = widgets.VBox([self.headline, self.image, self.details, self.button])
        if self.refresh():
            threading.Thread(target=self.follow, name="dmopipe-view", daemon=True).start()

    def cancel(self, button: Any) -> None:
        button.disabled, button.description = True, "Stopping"
        self.job._progress.cancel()

    def follow(self) -> None:
        while self.refresh():
            self.job._ended.wait(_REFRESH_SECONDS)

    def refresh(self) -> bool:
        """Show the job as it is now, and say whether there is more to come."""
        snapshot = self.job._snapshot()
        running = snapshot.state in ("waiting", "running")
        if png := self.filling.png(snapshot):
            self.image.value, self.image.layout.display = png, None
        self.details.value = str(monitor.details(snapshot))
        self.headline.value = str(self.job._headline(snapshot))
        self.button.layout.display = None if running else "none"
        return running
