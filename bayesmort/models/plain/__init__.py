"""The preset ``plain``. Its `source` is a model file like any user's, and is printed as it is."""

from bayesmort.models.plain import source
from bayesmort.models.pymc_parts.keys import part_class


def _as_built_in(part: object) -> type:
    """Return the class of the same function, under the kind by which a model file names it."""
    base, function, defaults = part.made_from  # type: ignore[attr-defined]
    return part_class(base, function, defaults | {"kind": "plain"})


PlainBaseline = _as_built_in(source.plain_baseline)
PlainDelay = _as_built_in(source.plain_delay)
