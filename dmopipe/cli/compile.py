"""`dmopipe compile`."""

from dmopipe.cli.progress import showing


def compile() -> None:
    """Compile the kernels now, so that the first job need not.

    Run it as you build an image, with NUMBA_CACHE_DIR set to a folder that the jobs can read.
    """
    from dmopipe.steps.compile import compile_kernels

    with showing("off") as progress:
        progress.note(f"The kernels are in {compile_kernels()}")
