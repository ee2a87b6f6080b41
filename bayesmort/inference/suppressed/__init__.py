"""Filling in the suppressed counts among the periods that are estimated."""

from bayesmort.inference.suppressed.filling import with_suppressed

__all__ = ["with_suppressed"]
