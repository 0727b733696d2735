"""Shows a job on standard output: a moving bar on a terminal, plain log lines anywhere else."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

import typer

from dmopipe.wording import duration_text

if TYPE_CHECKING:
    from dmopipe.runtime.progress import Progress, Snapshot

DASHBOARD_PORT = "8787"
LOG_SECONDS = 5.0  # least time between log lines while a stage runs
_INTERRUPTED = 130


@contextmanager
def showing(dashboard: str | None = None) -> Iterator["Progress"]:
    """Show every stage that runs in the block, and end with one line on Ctrl-C."""
    from dmopipe.runtime.addresses import dashboard_address
    from dmopipe.runtime.progress import Progress

    on_terminal = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    if dashboard is None and on_terminal:
        dashboard = DASHBOARD_PORT
    off = (dashboard or "").lower() in ("off", "none")
    progress = Progress(None if off else dashboard)
    if progress.dashboard is not None:
        dashboard_address(progress.dashboard)  # refused now, before any output is begun
    if not off:
        progress.on_cluster.append(lambda client: _add_page(progress, client))
    logging.disable(logging.ERROR)  # the libraries' own accounts of a failure would bury our one line
    try:
        with progress.watching(), _bar(progress) if on_terminal else nullcontext(_Log(progress)):
            yield progress
    except KeyboardInterrupt:
        print("dmopipe: interrupted; run the same command again to continue", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        logging.disable(logging.NOTSET)


def summary(snapshot: "Snapshot") -> str:
    """How far a stage has come, how fast, and how long it has to go."""
    parts = [f"{snapshot.count('done')} of {len(snapshot.tasks)} parts ({snapshot.fraction:.0%})"]
    if rate := snapshot.samples_per_second:
        parts.append(f"{rate / 1e6:,.{0 if rate > 1e7 else 2}f} M samples/s")
    if snapshot.state != "running":
        parts.append(f"{snapshot.state} after {duration_text(snapshot.elapsed)}")
    elif snapshot.is_compiling:
        parts.append("compiling kernels for first use")
    elif (left := snapshot.seconds_left) is not None:
        parts.append(f"{duration_text(left)} left")
    return ", ".join(parts)


class _Log:
    """A line as each stage starts and ends, and one now and then between."""

    def __init__(self, progress: "Progress") -> None:
        self.progress = progress
        self.lock = threading.Lock()
        self.due = 0.0
        self.said_compiling = False
        progress.on_note.append(self.say)
        progress.on_change.append(self.report)

    def report(self, of_stage: bool) -> None:
        if of_stage and self.progress.is_quiet:  # only a stage that lasts is worth lines
            self.due = time.monotonic() + LOG_SECONDS
        elif self.begins_compiling() or of_stage or time.monotonic() >= self.due:
            self.due = time.monotonic() + LOG_SECONDS
            snapshot = self.progress.snapshot()
            self.say(f"{time.strftime('%H:%M:%S')} {snapshot.title}: {summary(snapshot)}")

    def begins_compiling(self) -> bool:
        """True once. It is said without delay, since the next change may be long in coming."""
        if self.said_compiling or not self.progress.has_compiled:
            return False
        self.said_compiling = True
        return True

    def say(self, text: str) -> None:
        with self.lock:
            try:
                print(printable(text), flush=True)
            except OSError:  # a closed pipe or a full log must not stop the job
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _bar(progress: "Progress") -> Iterator[None]:
    from rich.console import Console, RenderableType
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def draw() -> RenderableType:
        snapshot = progress.snapshot()
        row = Table.grid(padding=(0, 1))
        bar = ProgressBar(total=1, completed=snapshot.fraction, width=20)
        row.add_row(Text(printable(snapshot.title)), bar, Text(summary(snapshot)))
        return row

    def follow(of_stage: bool) -> None:
        if of_stage and progress.snapshot().state == "running":
            live.start(refresh=True)
        elif of_stage:
            live.stop()
            if not progress.is_quiet:
                console.print(draw())

    console = Console()
    live = Live(console=console, get_renderable=draw, refresh_per_second=2, transient=True)
    progress.on_note.append(lambda text: console.print(Text(printable(text)), soft_wrap=True))
    progress.on_change.append(follow)
    try:
        yield
    finally:
        live.stop()


def _add_page(progress: "Progress", client: Any) -> Any:
    if not progress.dashboard_link:
        return None
    from dmopipe.view.live.dashboard import serving

    return serving(progress, client)


def printable(text: str) -> str:
    """Without the control characters by which a file's name could drive the terminal."""
    encoding = sys.stdout.encoding or "ascii"
    plain = "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
    return plain.encode(encoding, "replace").decode(encoding)
