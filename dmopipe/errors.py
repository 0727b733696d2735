"""The one error that users are meant to see."""


class DmopipeError(Exception):
    """Bad input or a failed job. The message names the file or flag, the value found and the remedy."""


def without_remedy(error: Exception) -> str:
    """What went wrong, for a caller that has its own remedy or needs none."""
    return str(error).partition(";")[0]
