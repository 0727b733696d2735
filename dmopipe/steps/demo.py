"""`dmopipe demo`: raw land shots over conflicting dips, through `process` to a picture."""

from dmopipe.errors import DmopipeError
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note, quietly
from dmopipe.steps.dmo.stacking import write_cube
from dmopipe.steps.ingest.scan import scan
from dmopipe.steps.process.flow import process_files
from dmopipe.steps.synth import write_synthetic
from dmopipe.storage.files import File
from dmopipe.storage.folder import Folder
from dmopipe.storage.urls import Location
from dmopipe.store.cube import Cube
from dmopipe.synthetic import Synthetic
from dmopipe.synthetic.demo import DEMO_SURVEY
from dmopipe.view.plots import style
from dmopipe.view.plots.demo import draw_demo

_MARK = "dmopipe demo"  # in the picture's metadata


def demo(directory: Location, survey: Synthetic = DEMO_SURVEY) -> File:
    """Run the whole job in a folder, and return the picture. A second run reuses what the first left."""
    folder, resources = Folder(directory), Resources()
    segy, picture = folder.file("shots.sgy"), folder.file("demo.png")
    for file, is_ours in ((segy, _is_demo_survey(segy, survey)), (picture, _is_demo_picture(picture))):
        if file.exists() and not is_ours:
            raise DmopipeError(
                f"{file} is not the demo's, so it is left alone; run the demo in another folder"
            )
    if not segy.exists():
        note(f"Making raw shots of an orthogonal land survey, with hills, weathering and noise: {segy}")
        write_synthetic(survey, segy.url)
    try:
        stack = Cube.open(process_files(segy.url, folder.url, {}))
        note("For comparison, stacking the raw shots, and then the processed ones without DMO")
        plain = {"velocity": folder.file("picks.csv").url, "operator": "none"}
        made = stack.attrs["job"]
        processed = plain | {
            "statics_table": folder.file("statics.csv").url,
            "divergence": made["divergence"],
        }
        with quietly():
            raw = write_cube(folder.file("raw.zarr").url, folder.file("raw-stack.zarr").url, plain, resources)
            conditioned = folder.file("conditioned.zarr").url
            nmo = write_cube(conditioned, folder.file("nmo-stack.zarr").url, processed, resources)
    except DmopipeError as error:
        if "--overwrite" in str(error) or str(error).endswith("another output"):  # which the demo has not
            raise DmopipeError(f"{str(error).rpartition(';')[0]}; run the demo in another folder") from None
        raise
    picture.write(style.render(draw_demo(raw, nmo, stack), dpi=110, metadata={"Title": _MARK}))
    return picture


def _is_demo_survey(file: File, survey: Synthetic) -> bool:
    """Known by its text header, which gives the centre."""
    try:
        return "Centre at {:.0f}, {:.0f}.".format(*survey.centre) in "".join(scan(file.url, quick=True).text)
    except DmopipeError:
        return False


def _is_demo_picture(file: File) -> bool:
    return file.exists() and f"tEXtTitle\0{_MARK}".encode() in file.read(0, 1000)
