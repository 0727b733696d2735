"""Every job file and catalog in the repository, run as its comments say."""

import shutil
from pathlib import Path

import intake
import numpy as np
import pytest
import segyio

import dmopipe
from dmopipe.storage.files import File
from tests.servers.cluster import dask_cluster
from tests.servers.processes import dmopipe_command
from tests.servers.s3 import BUCKET

ROOT = Path(__file__).parents[2]
FLAT_PLANE = 0.7  # seconds, in the survey that `synth` makes by default


def test_no_shipped_file_goes_untested():
    assert {path.stem for path in ROOT.glob("workflows/*.yaml")} == {"laptop", "cluster", "bucket"}
    assert [path.stem for path in ROOT.glob("catalogs/*.yaml")] == ["surveys"]


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in ("workflows", "catalogs"):
        shutil.copytree(ROOT / name, folder / name)
    dmopipe.synth(folder / "data/shots.sgy")
    return folder


def flat_peak(cube):
    return (
        dmopipe.open_cube(cube)
        .amplitude[15:25, 15:25]
        .sel(time=FLAT_PLANE)
        .mean(("inline", "crossline"))
        .values
    )


@pytest.mark.slow
def test_laptop(clone):
    result = dmopipe_command("run", "workflows/laptop.yaml", "--overwrite", cwd=clone)
    assert (result.returncode, result.stderr) == (0, "")
    assert flat_peak(clone / "data/stack.zarr") == pytest.approx(1, abs=0.15)
    with segyio.open(clone / "data/migrated.sgy") as file:
        migrated = dmopipe.open_cube(clone / "data/migrated.zarr").amplitude
        np.testing.assert_array_equal(segyio.tools.cube(file), migrated)
    assert "<img" in (clone / "data/report.html").read_text()


@pytest.mark.slow
def test_cluster_and_its_catalog_in_intake(clone, tmp_path, monkeypatch):
    with dask_cluster(tmp_path) as cluster:
        monkeypatch.setenv("SCHEDULER", cluster.address)
        dmopipe.run(clone / "workflows/cluster.yaml", overwrite=True)
    gathers = dmopipe.open_cube(clone / "data/gathers.zarr")
    assert (gathers.sizes["offset"], gathers.inline[0], gathers.crossline[-1]) == (3, 101, 240)
    assert flat_peak(clone / "data/gathers.zarr")[1] == pytest.approx(1, abs=0.15)

    catalog = intake.open_catalog(clone / "catalogs/surveys.yaml")
    assert list(catalog) == ["synthetic", "synthetic-in-bucket"]
    ours = dmopipe.open_survey(f"{clone}/catalogs/surveys.yaml::synthetic").amplitude
    np.testing.assert_array_equal(catalog["synthetic"].to_dask()[:100], ours[:100])


@pytest.mark.slow
def test_bucket(clone, s3, monkeypatch):
    monkeypatch.setenv("BUCKET", BUCKET)
    File(f"{s3.url}/shots.sgy").write((clone / "data/shots.sgy").read_bytes())
    dmopipe.run(clone / "workflows/bucket.yaml")
    assert flat_peak(f"{s3.url}/stack.zarr") == pytest.approx(1, abs=0.15)
    assert File(f"{s3.url}/stack.sgy").size() == 3600 + 40 * 40 * (240 + 4 * 501)
