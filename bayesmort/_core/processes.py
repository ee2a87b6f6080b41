"""Settings for a process that is ours alone: the command's, or a worker's."""

import atexit
import gc


def spare_the_collector() -> None:
    """Save the half second of searching libraries' objects for cycles, at import and at exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
