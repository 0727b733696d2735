"""The manual's links and paths lead somewhere, and its commands run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]

# Installs, make's targets and other people's clusters. Other tests cover those that can run here.
ELSEWHERE = re.compile(r"^(pip|make) |^from dask_", re.MULTILINE)


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return "".join(block for block in found if not ELSEWHERE.search(block))


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor and "<!-- generated" not in target.read_text("utf-8"):  # `make docs` checks those
            assert anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_source_paths_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    paths = re.findall(r"`((?:dmopipe|tests|workflows|catalogs|docs|\.ci)/[\w./-]*)[` ]", text)
    paths += [f"workflows/benchmarks/{script}" for script in re.findall(r"`(\w+\.py)[` ]", text)]
    assert [path for path in paths if "NAME" not in path and not (ROOT / path).exists()] == []


def test_the_pages_that_the_source_names_exist():
    files = [*ROOT.glob("dmopipe/**/*.py"), *ROOT.glob("workflows/**/*.py"), *ROOT.glob("workflows/*.*")]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_every_picture_is_shown():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [file.name for file in ROOT.glob("docs/images/*") if f"images/{file.name})" not in text] == []


@pytest.mark.slow
def test_the_site_draws_its_equations_lists_the_flags_and_fetches_nothing(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-qsd", tmp_path], cwd=ROOT, check=True)
    site = {
        page.relative_to(tmp_path).as_posix(): page.read_text("utf-8") for page in tmp_path.rglob("*.html")
    }
    assert "<msqrt>" in site["methods/dmo.html"]
    assert "--stretch-mute" in site["reference/commands.html"]
    assert "stretch_mute" in site["reference/jobs.html"]
    assert "stretch_mute" in site["reference/python.html"]
    wrong = re.compile(r'class="arithmatex"|<(script|link|img)[^>]*"(https?:)?//')
    assert [page for page, text in site.items() if wrong.search(text)] == []


def follow(page, folder):
    """Run a page's shell commands, and then its Python."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in (["bash", "-ec", blocks(page, "sh")], [sys.executable, "-c", blocks(page, "python")]):
        done = subprocess.run(
            command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """The folder that the tutorial leaves, in which the other pages' examples run."""
    folder = tmp_path_factory.mktemp("tutorial")
    follow(TUTORIAL, folder)
    return folder


@pytest.mark.slow
def test_the_readme_takes_raw_shots_to_a_picture(tmp_path):
    follow(README, tmp_path)
    assert (tmp_path / "stack.png").exists()


@pytest.mark.slow
def test_the_tutorial_makes_the_pictures_that_it_shows(tutorial):
    shown = set(re.findall(r"images/tutorial-(\w+\.png)", TUTORIAL.read_text("utf-8")))
    assert shown and shown <= {path.name for path in tutorial.rglob("*.png")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in sorted(ROOT.glob("docs/*/*.md")) if blocks(page, "sh") or blocks(page, "python")],
    ids=name,
)
def test_the_commands_run(page, tutorial):
    follow(page, tutorial)
