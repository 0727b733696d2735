"""The report, the dashboard page and the live view, as Chromium shows them."""

import io
import re

import numpy as np
import psutil
import pytest
from matplotlib.image import imread

import dmopipe
from dmopipe.view.plots.blocks import worker_colour
from tests.servers.cluster import dask_cluster
from tests.servers.processes import LOOPBACK, program, running, wait_for
from tests.view.browser import browser_page
from tests.view.jupyter import jupyter_lab, run_cells
from tests.view.stores import FOUR_BLOCKS, held_after

pytestmark = pytest.mark.slow


@pytest.fixture
def page(tmp_path):
    with browser_page() as page:
        yield page
        page.screenshot(path=tmp_path / "last.png")  # for whoever has to explain a failure


def see(page, text):
    page.get_by_text(text).filter(visible=True).first.wait_for()


def figure(page, name, value):
    page.locator(".tile", has_text=name).locator("b", has_text=re.compile(value)).last.wait_for()


def loaded(page, selector, unlike=""):
    """The address of a picture, once one that differs from `unlike` is on show."""
    script = """([selector, unlike]) => [...document.querySelectorAll(selector)]
        .find(image => image.naturalWidth > 500 && image.offsetWidth > 300 && image.src !== unlike)?.src"""
    return page.wait_for_function(script, arg=[selector, unlike]).json_value()


def see_blocks_done(page, selector):
    """Wait until a worker's colour covers more of the picture than its key does."""
    colours = np.array([worker_colour(number)[:3] for number in range(4)])

    def coloured():
        loaded(page, selector)
        pixels = imread(io.BytesIO(page.screenshot(clip=page.locator(selector).first.bounding_box())))
        return (np.abs(pixels[..., None, :3] - colours).max(axis=-1).min(axis=-1) < 0.01).mean() > 0.03

    wait_for(coloured, "a block that is done")


def test_the_report_shows_its_pictures_and_fetches_nothing(land, page, tmp_path):
    cube = tmp_path / "<img src=x onerror=alert(1)>.zarr"
    dmopipe.dmo(land, cube, **FOUR_BLOCKS)
    dmopipe.report(cube, tmp_path / "report.html")
    fetched = []
    page.on("request", lambda request: request.url.startswith("data:") or fetched.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())

    assert fetched == [page.url]
    assert page.locator("h1").inner_text() == f"Cube {cube.name}"
    assert page.locator("h2").all_inner_texts() == [
        *("Sections and time slices", "Fold", "Acquisition footprint", "Velocities", "Shot record", "Survey"),
        *("Traces left out", "Geometry", "Blocks and load balance", "Settings and versions"),
    ]
    widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
    assert len(widths) == 11 and min(widths) > 500
    figure(page, "Tasks", "^4$")
    page.get_by_text("Text header of the first file").click()
    see(page, "Analytic survey made by dmopipe synth")


def test_the_dashboard_page_follows_a_local_job(land, page, tmp_path):
    with held_after(2) as released:
        job = dmopipe.start(land, tmp_path / "cube", dashboard=0, **FOUR_BLOCKS)
        link = wait_for(
            lambda: re.search(r"live view at (\S+)/dmopipe", str(job._snapshot().notes)), "a link"
        )[1]
        sockets = psutil.Process().net_connections()
        assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {LOOPBACK}

        page.goto(f"{link}/status")
        page.get_by_role("link", name="Dmopipe").click()
        see(page, "cube: running")
        figure(page, "Blocks done", "^2 of 4$")
        figure(page, "Memory", r"\d[MG]B")
        page.locator("td", has_text=re.compile(r"^dmo 0\.\d+-")).nth(1).wait_for()
        see_blocks_done(page, "#view img")
        released.set()
        job.result(60)
    see(page, "The cluster has gone")


def test_the_command_puts_its_page_on_a_running_scheduler(land, page, tmp_path):
    log = tmp_path / "dmo.log"
    with dask_cluster(tmp_path / "cluster", workers=0) as cluster:
        flags = [f"--{name}={value}" for name, value in FOUR_BLOCKS.items()]
        where = ["--memory=1GB", f"--scheduler={cluster.address}"]
        with running([program("dmopipe"), "dmo", land, tmp_path / "cube", *flags, *where], log) as command:
            page.goto(wait_for(lambda: re.search(r"live view at (\S+)", log.read_text()), "the address")[1])
            figure(page, "Blocks done", "^0 of 4$")
            empty = loaded(page, "#view img")
            worker = cluster.add_worker()
            assert command.wait(120) == 0
        see(page, "cube: finished")
        assert page.locator("tr", has_text=worker).locator("td").nth(1).inner_text() == "4"
        loaded(page, "#view img", unlike=empty)


def test_the_live_view_in_jupyterlab_is_cancelled_and_resumed(land, stack, page, tmp_path):
    start = f"job = dmopipe.start({str(land)!r}, 'cube.zarr', dashboard=None, **{FOUR_BLOCKS})\njob"
    cells = [
        "import dmopipe\nfrom tests.view.stores import held_after\n"
        # One thread, so that a block is still waiting: blocks that are only overdue promise no time.
        "from dmopipe.runtime.cluster import Resources\nResources.threads = lambda *_: [1]\n"
        f"holding = held_after(2)\nreleased = holding.__enter__()\n{start}",
        "print('the kernel is free and the job is', job.state)",
        f"released.set()\n{start}",
        "dmopipe.viewer(job.result())",
    ]
    with jupyter_lab(tmp_path, cells) as address:
        page.goto(address)
        run_cells(page, 0, 1)
        see(page, "the kernel is free and the job is running")
        figure(page, "Blocks done", "^2 of 4$")
        figure(page, "Throughput", r"\d M samples/s")
        figure(page, "Time left", r"\d s")
        see_blocks_done(page, "img.widget-image")
        page.get_by_role("button", name="Cancel", exact=True).click()
        see(page, "cube.zarr: cancelled")
        with pytest.raises(dmopipe.DmopipeError, match="unfinished"):
            dmopipe.open_cube(tmp_path / "cube.zarr")

        run_cells(page, 2, 3)
        see(page, "cube.zarr: finished")
        see(page, "2 of 4 parts are already done")
        inline = loaded(page, ".jp-Cell:has(.widget-toggle-buttons) img")
        page.get_by_role("button", name="Time slice").click()
        loaded(page, ".jp-Cell:has(.widget-toggle-buttons) img", unlike=inline)
    cubes = (dmopipe.open_cube(path).amplitude for path in (tmp_path / "cube.zarr", stack))
    np.testing.assert_allclose(*cubes, atol=1e-5)
