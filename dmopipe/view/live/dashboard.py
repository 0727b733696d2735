"""The progress view as a page of the Dask dashboard.

The job's own process renders the view and sends it to the scheduler, which only hands it to browsers.
The picture is drawn only while somebody has the page open.
"""

import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import TYPE_CHECKING, Any

from markupsafe import Markup
from tornado.web import RequestHandler

from dmopipe.runtime.progress import Ending, Progress, Snapshot, current, ending, is_watched
from dmopipe.view import html
from dmopipe.view.live import monitor

if TYPE_CHECKING:
    from distributed import Client, Scheduler

PAGE = "dmopipe"
_SEND_SECONDS = 1.0
_WATCHED_SECONDS = 10.0  # after a browser's last request
_SILENT_SECONDS = 30.0  # after which a running job is said to have gone quiet
_KEPT_JOBS = 5

# Each piece is replaced only when it changes, so that the picture does not flicker.
_BODY = Markup("""<p class="dmopipe"><a href="status">Dask's own pages</a></p>
<p id="gone" class="dmopipe" hidden><b>The cluster has gone. A local one closes as its job ends.</b></p>
<div id="view"></div>
<script>
const view = document.getElementById("view"), gone = document.getElementById("gone");
async function refresh() {
  try {
    const { pieces } = await (await fetch("dmopipe.json", { cache: "no-store" })).json();
    while (view.children.length > pieces.length) view.lastChild.remove();
    pieces.forEach((piece, at) => {
      const box = view.children[at] ?? view.appendChild(document.createElement("div"));
      if (box.piece !== piece) box.innerHTML = box.piece = piece;
    });
    gone.hidden = true;
  } catch {
    gone.hidden = false;
  }
  setTimeout(refresh, 1000);
}
refresh();
</script>""")


def with_page(function: Callable[..., Any]) -> Callable[..., Any]:
    """Show a public function's stages on the dashboard, unless a Progress already watches them."""

    @wraps(function)
    def shown(*arguments: Any, **keywords: Any) -> Any:
        if is_watched():
            return function(*arguments, **keywords)
        with current().watching() as progress:
            progress.on_cluster.append(lambda client: serving(progress, client))
            return function(*arguments, **keywords)

    return shown


@contextmanager
def serving(progress: Progress, client: "Client") -> Iterator[None]:
    """Keep the page up to date for one stage of a job. No fault of the page stops the job."""
    if not progress.dashboard_link:
        yield
        return
    sender, ended = _Sender(client), threading.Event()

    def keep_sending() -> None:
        while not ended.wait(_SEND_SECONDS):
            with suppress(Exception):
                sender.send(progress.snapshot())

    try:
        sender.send(progress.snapshot())
        progress.note(f"live view at {progress.dashboard_link}/{PAGE}")
    except Exception as error:
        progress.note(f"the scheduler cannot show the {PAGE} page: {type(error).__name__}")
        ended.set()
    thread = threading.Thread(target=keep_sending, name="dmopipe-dashboard", daemon=True)
    thread.start()
    state: Ending = "done"
    try:
        yield
    except BaseException as error:
        state = ending(error)
        raise
    finally:
        ended.set()
        thread.join(_WATCHED_SECONDS)
        if client.status == "running":
            with suppress(Exception):
                sender.send(replace(progress.snapshot(), state=state))


class _Sender:
    def __init__(self, client: "Client") -> None:
        self.client, self.key, self.watched = client, uuid.uuid4().hex, False
        self.filling: Any = None

    def send(self, snapshot: Snapshot) -> None:
        picture = self._picture(snapshot) if self.watched else ""
        pieces = [str(piece) for piece in (monitor.headline(snapshot), picture, monitor.details(snapshot))]
        self.watched = self.client.run_on_scheduler(_post, self.key, pieces, snapshot.state == "running")

    def _picture(self, snapshot: Snapshot) -> str:
        from dmopipe.view.live.filling import NAME, FillingCube

        self.filling = self.filling or FillingCube()
        png = self.filling.png(snapshot)
        return html.card(html.picture(png, NAME)) if png else ""


@dataclass
class _Board:
    """What the scheduler holds: each job's pieces of HTML, and the time by which more are due."""

    jobs: dict[str, tuple[list[str], float]] = field(default_factory=dict)
    watched_until: float = 0.0


class _Page(RequestHandler):
    def get(self) -> None:
        self.write(str(html.page("dmopipe: progress", html.STYLE, _BODY)))


class _News(RequestHandler):
    def get(self) -> None:
        board, now = self.settings[PAGE], time.monotonic()
        board.watched_until = now + _WATCHED_SECONDS
        silent = html.card(html.tag("p", "The job below has stopped sending news.", kind="alert"))
        jobs = [[silent if now > due else "", *pieces] for pieces, due in reversed(board.jobs.values())]
        self.write({"pieces": [piece for pieces in jobs for piece in pieces]})


def _post(key: str, pieces: list[str], running: bool, dask_scheduler: "Scheduler") -> bool:
    """Runs on the scheduler. Adds the page if need be, takes a job's view, and says if anyone is looking."""
    application, now = dask_scheduler.http_application, time.monotonic()
    if PAGE not in application.settings:
        application.settings[PAGE] = _Board()
        # The dashboard may sit under a prefix.
        application.add_handlers(".*$", [(rf".*/{PAGE}", _Page), (rf".*/{PAGE}\.json", _News)])
        if bokeh_pages := sys.modules.get("distributed.dashboard.scheduler"):
            bokeh_pages.template_variables(dask_scheduler)["pages"].append(PAGE)
    board = application.settings[PAGE]
    board.jobs[key] = pieces, (now + _SILENT_SECONDS if running else float("inf"))
    idle = [key for key, (_, due) in board.jobs.items() if not now < due < float("inf")]
    for old in idle[:-_KEPT_JOBS]:
        del board.jobs[old]
    return now < board.watched_until
