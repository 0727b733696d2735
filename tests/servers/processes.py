"""Processes for tests and benchmarks: started on loopback, awaited, and always ended."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

LOOPBACK = "127.0.0.1"


def program(name):
    """A command installed beside this Python, whether or not its environment is active."""
    return str(Path(sys.executable).with_name(name))


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [held.getsockname()[1] for held in sockets]


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)
    return found


@contextmanager
def running(command, log, env=None, **options):
    """A process with its output in the file `log`. It and its children are killed at the end."""
    with open(log, "w") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            **{"stdout": output, "stderr": subprocess.STDOUT, **options},
            env=os.environ | (env or {}),
            start_new_session=True,
        )
    try:
        yield process
    finally:
        kill(process)


def kill(process):
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def dmopipe_command(*arguments, env=None, **options):
    """Run the command line to its end."""
    command = [program("dmopipe"), *map(str, arguments)]
    return subprocess.run(
        command, env=os.environ | (env or {}), capture_output=True, text=True, timeout=600, **options
    )
