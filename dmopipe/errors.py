"""The one error that users are meant to see."""


class DmopipeError(Exception):
    """Bad input or a failed job. The message names the file or flag, the value found and the remedy."""
