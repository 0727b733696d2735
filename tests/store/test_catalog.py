import pytest

from dmopipe import DmopipeError
from dmopipe.storage.files import File
from dmopipe.store.catalog import defaults, store_url

CATALOG = """
sources:
  North:
    driver: ndzarr
    args: {urlpath: "{{ CATALOG_DIR }}/../north.zarr"}
    metadata:
      crew: 7
      ingest: {files: [a.sgy, "s3://{{ env(BUCKET) }}/b.sgy"], headers: {source_x: 181}}
      DMO: {Velocity: picks/v.csv, stretch-mute: 1.3, fmax: }
"""


def written(place, text):
    File(f"{place}/lists/all.yaml").write(text.encode())
    return f"{place}/lists/all.yaml"


@pytest.mark.parametrize("name", ["::North", "::north", ":North", ""])
def test_an_entry_gives_its_store_and_settings(place, monkeypatch, name):
    monkeypatch.setenv("BUCKET", "field")
    entry = written(place, CATALOG) + name
    assert store_url(entry) == f"{place}/north.zarr"
    assert defaults(entry, "dmo") == {"velocity": f"{place}/lists/picks/v.csv", "stretch_mute": 1.3}
    files = [f"{place}/lists/a.sgy", "s3://field/b.sgy"]
    assert defaults(entry, "ingest") == {"files": files, "headers": {"source_x": 181}}
    assert defaults(f"{place}/north.zarr", "dmo") == {}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("North:", "Norths:", "no entry 'North'; did you mean Norths"),
        ("sources", "stores", "not a catalog"),
        ("urlpath", "url", r"sources\.North\.args\.urlpath is missing"),
        ("../north.zarr", "all.yaml", "must be the path or URL of one store"),
        ("CATALOG_DIR", "shell(ls)", "the placeholders are"),
        ("crew", "velocity", r"metadata\.velocity is not read"),
        ("metadata", "metdata", r"North\.metdata is not read"),
        ("{urlpath", "{storage_options: {secret: hunter2}, urlpath", "keys in the environment$"),
        ("", "", r"ingest\.files needs the environment variable BUCKET"),
    ],
)
def test_faults_name_the_key(tmp_path, monkeypatch, old, new, words):
    monkeypatch.delenv("BUCKET", raising=False)
    with pytest.raises(DmopipeError, match=words):
        defaults(written(tmp_path, CATALOG.replace(old, new)) + "::North", "ingest")
