"""The wording that the readers share, and their record of the rules that they applied."""

from typing import Any, SupportsInt

from bayesmort.errors import InputError


def option(key: str, *values: str) -> str:
    """Name a reading option as the command line and Python spell it.

    Examples
    --------
    >>> option("weeks", "mmwr", "iso")
    '--read weeks=mmwr or --read weeks=iso (Python: weeks="mmwr" or weeks="iso")'
    """
    flags = " or ".join(f"--read {key}={value}" for value in values)
    keywords = " or ".join(f'{key}="{value}"' for value in values)
    return f"{flags} (Python: {keywords})"


def count(number: SupportsInt, noun: str) -> str:
    """Put a number before a regular noun.

    Examples
    --------
    >>> count(1, "row"), count(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def note(text: str, warn: bool = False) -> dict[str, Any]:
    """Record a rule that was applied. With `warn`, the user should check it."""
    return {"text": text, "warn": warn}


class BadValue(InputError):
    """A fault in one of a column's distinct values. The table adds the file and the row."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position
