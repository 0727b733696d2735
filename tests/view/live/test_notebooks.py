import json

import numpy as np
import pytest

import dmopipe
from tests.view.jupyter import ROOT, private_home

NOTEBOOKS = ROOT / "workflows"
WIDGET = "application/vnd.jupyter.widget-view+json"


def execute(name, folder, monkeypatch, **env):
    """Run a notebook in a folder, and return what its cells show, by MIME type."""
    import nbclient
    import nbformat

    for variable in ("DMOPIPE_BUCKET", "DMOPIPE_SCHEDULER"):
        monkeypatch.delenv(variable, raising=False)
    for variable, value in (private_home(folder) | env).items():
        monkeypatch.setenv(variable, value)
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(folder), timeout=600)
    shown = {}
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            for kind, content in output.get("data", {}).items():
                shown.setdefault(kind, []).append(content)
    return shown


def test_every_notebook_is_executed_below_and_committed_without_outputs():
    paths = list(NOTEBOOKS.glob("*.ipynb"))
    assert {path.stem for path in paths} == {"first-cube", "velocity-analysis", "cluster-and-bucket"}
    for path in paths:
        assert not any(cell.get("outputs") for cell in json.loads(path.read_text(encoding="utf-8"))["cells"])


@pytest.mark.slow
def test_first_cube(tmp_path, monkeypatch):
    shown = execute("first-cube", tmp_path, monkeypatch)
    grid, survey, plan, cube = shown["text/html"]
    assert "Bin grid" in grid and "1 to 60 (60)" in grid
    assert 'alt="Shots and receivers"' in survey
    assert "Load balance" in plan
    assert "amplitude" in cube
    assert (len(shown[WIDGET]), len(shown["image/png"])) == (2, 1)
    assert {"report.html", "stack.sgy"} <= {path.name for path in (tmp_path / "data/first-cube").iterdir()}


@pytest.mark.slow
def test_velocity_analysis(tmp_path, monkeypatch):
    shown = execute("velocity-analysis", tmp_path, monkeypatch)
    assert len(shown["image/png"]) == 3
    start, picked = (
        dmopipe.open_cube(tmp_path / f"data/velocity-analysis/{name}.zarr")
        .amplitude.sel(time=0.7)
        .mean()
        .values
        for name in ("start", "picked")
    )
    assert picked > 0.8 and picked > 1.5 * start


@pytest.mark.slow
def test_cluster_and_bucket_on_real_servers_and_by_default(tmp_path, monkeypatch):
    from tests.servers.cluster import dask_cluster
    from tests.servers.s3 import s3_server

    execute("cluster-and-bucket", tmp_path, monkeypatch)
    local = dmopipe.open_cube(tmp_path / "data/cluster-and-bucket/cube.zarr").amplitude.values
    with s3_server(tmp_path / "s3") as s3, dask_cluster(tmp_path / "dask", env=s3.env) as cluster:
        execute(
            "cluster-and-bucket",
            tmp_path,
            monkeypatch,
            DMOPIPE_BUCKET=s3.url,
            DMOPIPE_SCHEDULER=cluster.address,
        )
        remote = dmopipe.open_cube(f"{s3.url}/cube.zarr").amplitude.values
    assert np.abs(local).max() > 0.8
    np.testing.assert_allclose(remote, local, atol=1e-4)
