"""Age groups with one end left out, as in Statistics Finland's "- 14" and "90 -"."""

import math
import re
from collections.abc import Sequence

from bayesmort.strata.ages import age_range


def with_ends_written(labels: Sequence[str]) -> list[str]:
    """Write out the youngest and the oldest group, where the other labels show what they mean.

    Alone, "65-" may as well be the first age of a closed group.

    Examples
    --------
    >>> with_ends_written(["- 14", "15 - 89", "90 -"]), with_ends_written(["0-", "15-", "65-"])
    (['0-14', '15 - 89', '90+'], ['0-', '15-', '65-'])
    """
    spans = [span for span in map(age_range, labels) if span and span[1] < math.inf]
    if not spans:
        return list(labels)
    first, end = min(low for low, _ in spans), max(high for _, high in spans)
    # In "0", "1-", "5-" and so on, each group ends where the next begins.
    starts = [int(found[0]) for it in labels if (found := re.match(r"\d+(?= ?[-–+]$)", it))]
    is_last = max(starts, default=0) <= end

    def written(label: str) -> str:
        if is_last and re.fullmatch(rf"{end:.0f} ?[-–]", label):
            return f"{end:.0f}+"
        is_first = first > 0 and re.fullmatch(rf"[-–] ?{first - 1:.0f}", label)
        return f"0-{first - 1:.0f}" if is_first else label

    return list(map(written, labels))
