"""Groups of series that a part fits together.

Most parts fit each series by itself, which is a group of one. A part that borrows between series
gives a `group_key` among its traits. The series that share a key are then handed to its
`fit_group`, once, and each takes its `Share` of the result into its own forecast or nowcast.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import pandas as pd

from bayesmort.data.register import Register
from bayesmort.data.series import History, Triangle
from bayesmort.parts.blocks import Draws
from bayesmort.parts.run import Run
from bayesmort.strata.neighbours import Graph

Data = TypeVar("Data", History, Triangle)
# From a series' label in each stratum to its group. None leaves the series by itself.
GroupKey = Callable[[Mapping[str, str]], Hashable | None]


def all_series(labels: Mapping[str, str]) -> Hashable:
    """Put every series of a run in one group."""
    return "all"


@dataclass(frozen=True)
class Group(Generic[Data]):
    """The series that a part fits together.

    Attributes
    ----------
    members
        Their histories, for a baseline, or their triangles, for a delay model. Histories end
        together, but each begins at its own first count, so a new cause's may have no past at all.
    strata
        Their labels, a row for each.
    run_of
        ``run_of(position)`` returns the run with the seed of that member. Sample a group in the run
        of the first member that its model holds, so that its draws do not depend on other groups.
    graph
        Which areas are neighbours, if the user has said.
    """

    members: Sequence[Data]
    strata: pd.DataFrame
    run_of: Callable[[int], Run]
    graph: Graph | None = None


@dataclass(frozen=True)
class Share(Generic[Data]):
    """What one series takes from the fit of its group.

    Attributes
    ----------
    data
        Its history with `History.shared` set, or its triangle with `Triangle.register`.
    sampled_in
        The run in which the group was sampled, if it was. Its divergences count for this series,
        and a sum of series that all name the same run adds their draws as they stand.
    parameters
        Those of that run's draws by whose mixing this series is to be judged. By default all.
    """

    data: Data
    sampled_in: Run | None = None
    parameters: Draws | None = None


def with_register(group: Group[Triangle]) -> Iterator[Share[Triangle]]:
    """Give each triangle the counts of its whole group, as its `Triangle.register`."""
    register = Register(group.members)
    return (Share(register.joined_to(triangle)) for triangle in group.members)
