"""What the readers of all formats say when a file or a library fails them."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from bayesmort.errors import InputError, shortlist

AGAIN = "Download or export it again."


@contextmanager
def damage_reported(name: str, what: str, remedy: str = AGAIN) -> Iterator[None]:
    """Turn a parser's failure into an error that names the file, the cause and the remedy.

    Every exception counts, because libraries meet damaged bytes with whatever happens to fail
    first: an assertion, an index out of range, a short read.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        cause = " ".join(shortlist([cause or type(error).__name__]).split())
        raise InputError(
            f"{name} is not a readable {what} ({cause}): it may be cut short or damaged. {remedy}"
        ) from None


def library(module: str, name: str) -> Any:
    """Import the library that the file called `name` needs. Other files do not wait for it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"{name} needs the package {package}. Install it with `pip install {package}`."
        ) from None
