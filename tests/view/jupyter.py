"""JupyterLab on loopback, with its news, update checks and the user's own settings off."""

import json
import secrets
import socket
from contextlib import contextmanager
from pathlib import Path

from tests.servers.processes import LOOPBACK, free_ports, program, running, wait_for

ROOT = Path(__file__).parents[2]
_SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},  # cells out of sight stay in the page
}


def private_home(folder):
    """Environment variables that keep Jupyter's and IPython's files in a folder."""
    names = "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"
    (folder / ".home").mkdir(exist_ok=True)
    return {name: str(folder / ".home" / name) for name in names}


@contextmanager
def jupyter_lab(folder, cells):
    """The address of a notebook of these cells."""
    import nbformat

    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)), metadata=kernel)
    nbformat.write(notebook, folder / "job.ipynb")
    env = private_home(folder) | {"PYTHONPATH": str(ROOT)}
    for name, settings in _SETTINGS.items():
        file = Path(env["JUPYTER_CONFIG_DIR"], "lab/user-settings/@jupyterlab", f"{name}.jupyterlab-settings")
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(settings))
    (port,), token = free_ports(1), secrets.token_hex()
    command = [
        *(program("jupyter-lab"), "--no-browser", "--allow-root", f"--ip={LOOPBACK}", f"--port={port}"),
        *("--port-retries=0", f"--IdentityProvider.token={token}", "--LabApp.news_url=None"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    ]
    with running(command, folder / "jupyter.log", env, cwd=folder) as server:
        wait_for(lambda: _listens(port), "JupyterLab")
        try:
            yield f"http://{LOOPBACK}:{port}/lab/tree/job.ipynb?token={token}"
        finally:
            server.terminate()  # a kill would leave its kernel running
            server.wait(30)


def run_cells(page, *numbers):
    page.get_by_text("(ipykernel) | Idle").wait_for()
    for number in numbers:
        page.locator(".jp-CodeCell .cm-content").nth(number).click()
        page.keyboard.press("Control+Enter")


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
