"""The preset ``plain``. Its `source` is a model file like any user's, and is printed as it is."""

from typing import Any

from bayesmort.models.plain import source
from bayesmort.models.pymc_parts.keys import part_class


def _as_built_in(part: Any, name: str) -> type:
    """Return an importable class of the same function, which a TOML file can name by its kind."""
    base, function, defaults = part.made_from
    kind = part_class(base, function, defaults | {"kind": "plain"})
    kind.__module__, kind.__qualname__ = __name__, name
    return kind


PlainBaseline = _as_built_in(source.plain_baseline, "PlainBaseline")
PlainBaseline.takes_years = False  # type: ignore[attr-defined]  # Its model is of seasons.
PlainDelay = _as_built_in(source.plain_delay, "PlainDelay")
