import numpy as np
import pytest
import zarr

from dmopipe.storage.folder import Folder
from dmopipe.store.chunks import BadChunk, ChunkedArray


@pytest.mark.parametrize("seed", range(12))
def test_any_box_reads_back_and_zarr_agrees(tmp_path, seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 9, random.integers(1, 4))
    values = random.integers(0, 99, shape).astype(random.choice(["u1", "<i4", ">f4", "f8"]))
    chunks, dims = random.integers(1, 10, len(shape)), "xyz"[: len(shape)]
    ChunkedArray.create(Folder(tmp_path), "a", shape, chunks, values.dtype, dims).write(
        (0,) * len(shape), values
    )
    box = [range(*sorted(random.integers(0, size + 1, 2))) for size in shape]
    np.testing.assert_array_equal(ChunkedArray.open(Folder(tmp_path), "a").read(*box), values[np.ix_(*box)])
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "a", mode="r")[...], values)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda file: file.remove(), "is missing"),
        (lambda file: file.write(b""), "is short: 0 bytes of 20"),
        (lambda file: file.write(file.read()[:-1]), "is short: 19 bytes of 20"),
        (lambda file: file.write(file.read(), b"\0"), "is damaged"),
        (lambda file: file.write(b"\1", file.read()[1:]), "is damaged"),
        (lambda file: file.write(bytes(20)), "is damaged"),
    ],
)
def test_a_bad_chunk_is_named(place, spoil, words):
    array = ChunkedArray.create(Folder(place), "a", (4, 4), (2, 2), "f4", "xy")
    array.write((0, 0), np.ones((4, 4)))
    spoil(array.folder.file("a/c/1/0"))
    assert array.read(range(2)).all()
    with pytest.raises(BadChunk, match=f"chunk a/c/1/0 {words}"):
        array.read()


@pytest.mark.parametrize(("first", "count"), [(1, 3), (0, 3)])
def test_two_writers_cannot_share_a_chunk(tmp_path, first, count):
    array = ChunkedArray.create(Folder(tmp_path), "a", (10,), (4,), "f4", "x")
    with pytest.raises(ValueError, match="share a chunk"):
        array.write((first,), np.ones(count))
