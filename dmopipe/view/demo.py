"""`dmopipe demo`: a small land survey with conflicting dips, from SEG-Y to a picture."""

import numpy as np
from matplotlib.figure import Figure

from dmopipe.errors import DmopipeError
from dmopipe.geometry.sampling import Sampling
from dmopipe.pipeline.input.ingest import write_survey
from dmopipe.pipeline.input.scan import scan
from dmopipe.pipeline.running.cluster import Resources
from dmopipe.pipeline.running.progress import note
from dmopipe.pipeline.stacking import write_cube
from dmopipe.pipeline.synth import write_synthetic
from dmopipe.store.cube import Cube
from dmopipe.store.files import File
from dmopipe.store.folder import Folder
from dmopipe.store.urls import Location
from dmopipe.synthetic import Diffractor, Land, Medium, Plane, Synthetic
from dmopipe.view import style
from dmopipe.view.cuts import Choice, read_cut
from dmopipe.view.volume import Volume

SURVEY = Synthetic(
    Land((23, 96), bin=20.0, max_planned_offset=1300.0, line_spacing=5, scatter=1.5),
    Medium(2400.0),
    (
        Plane(0.50, amplitude=0.8),
        Plane(0.74, amplitude=-0.7),
        Plane(1.10, dip=3, amplitude=0.8),
        Plane(0.88, dip=52, azimuth=90, amplitude=0.9),
        Plane(0.88, dip=44, azimuth=270, amplitude=0.9),
        Diffractor(0.58, x=-40.0, amplitude=0.7),
    ),
    Sampling(0.0, 0.004, 326),
    frequency=22.0,
    noise=0.1,
    centre=(512_340.0, 4_271_560.0),
)
_SHOWN = (0.38, 1.26)  # seconds; above and below, the mute and the record's end leave few traces
_MARK = "dmopipe demo"  # in the picture's metadata


def demo(directory: Location, survey: Synthetic = SURVEY) -> File:
    """Run the whole job in a folder, and return the picture. A second run reuses what the first left."""
    folder, resources = Folder(directory), Resources()
    segy, store, picture = (folder.file(name) for name in ("survey.sgy", "survey.zarr", "demo.png"))
    for file, is_ours in ((segy, _is_demo_survey(segy, survey)), (picture, _is_demo_picture(picture))):
        if file.exists() and not is_ours:
            raise _in_the_way(file)
    if not segy.exists():
        note(f"Making an orthogonal land survey, in shot order: {segy}")
        write_synthetic(survey, segy.url)
    cubes = []
    try:
        if not _is_demo_survey(store, survey):
            write_survey(segy.url, store.url, resources=resources)
        for name, operator, words in (("nmo.zarr", "none", "without"), ("dmo.zarr", "ellipse", "with")):
            note(f"Stacking {words} DMO: {folder.file(name)}")
            settings = {"velocity": survey.medium.velocity, "operator": operator}
            cubes.append(write_cube(store.url, folder.file(name).url, settings, resources))
    except DmopipeError as error:
        if str(error).endswith("name another output"):  # which the demo's user cannot do
            raise DmopipeError(f"{str(error).rpartition(';')[0]}; run the demo in another folder") from None
        raise
    picture.write(style.render(draw_comparison(*cubes), dpi=110, metadata={"Title": _MARK}))
    return picture


def draw_comparison(nmo: Cube, dmo: Cube) -> Figure:
    """The middle inline of both stacks, on one scale."""
    cuts = [read_cut(Volume.of_cube(cube), Choice(time=_SHOWN)) for cube in (nmo, dmo)]
    clip = style.shared_clip(*(cut.values for cut in cuts))
    figure, axes = style.new_figure(1, 2, size=(11.5, 5.2), sharey=True)
    titles = "NMO stack: one velocity stacks only one dip", "DMO stack: the same velocity stacks them all"
    for ax, cut, title in zip(axes, cuts, titles, strict=True):
        distances = np.array(cut.window.columns) * dmo.grid.bin[0]
        times = cut.volume.times[cut.window.samples]
        image = style.draw_section(
            ax, cut.values, distances, times, clip=clip, xlabel="Distance along the inline (m)"
        )
        image.set_interpolation("lanczos")
        ax.set_title(title, loc="left", fontsize=13, color=style.INK)
    style.add_scale(image, axes)
    return figure


def _is_demo_survey(file: File, survey: Synthetic) -> bool:
    """Known by its text header, which gives the centre and which a store keeps."""
    try:
        return "Centre at {:.0f}, {:.0f}.".format(*survey.centre) in "".join(scan(file.url, quick=True).text)
    except DmopipeError:
        return False


def _is_demo_picture(file: File) -> bool:
    return file.exists() and f"tEXtTitle\0{_MARK}".encode() in file.read(0, 1000)


def _in_the_way(file: File) -> DmopipeError:
    return DmopipeError(f"{file} is not the demo's, so it is left alone; run the demo in another folder")
