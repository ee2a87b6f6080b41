"""Fitting the model of ratios to the totals of places."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data.account import entry
from bayesmort.data.calendars import period_days
from bayesmort.data.neighbours import read_neighbours
from bayesmort.data.place_facts import read_place_facts
from bayesmort.errors import InputError, SamplerWarning, shortlist, warn_of
from bayesmort.inference.workers.runner import run_all, usable_cores
from bayesmort.messages import Message, message
from bayesmort.models.hierarchy.ratios import Ratios
from bayesmort.parts import Draws
from bayesmort.results.account import Overhang, items, table_account
from bayesmort.results.places.place_series import one_series_each
from bayesmort.results.places.table import PlaceTotals, mean_with_limits, places_table
from bayesmort.results.record import Record
from bayesmort.results.totals import joined, joint_totals
from bayesmort.sampling import worst_case
from bayesmort.sampling.diagnostics import LEAST_ESS_SHARE, WORST_R_HAT
from bayesmort.strata.dimensions import dimension
from bayesmort.strata.labels import series_names
from bayesmort.strata.namesakes import told_apart
from bayesmort.strata.neighbours import Graph, Neighbours
from bayesmort.strata.selection import listed, stratum

# With fewer places than this, the spread between places would come from the prior alone.
_LEAST_PLACES = 3
# The number of chains, and of draws kept from each.
_CHAINS, _DRAWS = 4, 500
# A place whose estimates cover less than this share of the span is named in a warning.
_LEAST_SHARE_OF_SPAN = 0.9
# Fewer places than this are sampled sooner than worker processes start.
_WORTH_WORKERS = 300


def places(
    record: Record,
    span: Array,
    overhang: Overhang,
    over: str | None,
    covariates: Any,
    columns: Sequence[str] | None,
    neighbours: Any,
    level: float | None,
) -> pd.DataFrame:
    """Tabulate every place over the dates that `span` marks. The arguments are `Fit.places`'s."""
    record.require_baseline("Ratios across places need")
    if columns is not None and covariates is None:
        raise InputError("Columns of covariates are named, but not their table. Give it too.")
    level = record.level(level)
    pairs = None if neighbours is None else read_neighbours(neighbours)
    over = _place_column(record.all_strata(), over, pairs)

    by_place, notes = one_series_each(record, over, span)
    totals = PlaceTotals(by_place, span, overhang, level)
    has_counts = totals.has_counts[totals.modelled]
    _require_enough(has_counts, over)
    notes += _remarks(totals)
    facts, of_facts = _covariates(totals, covariates, columns)
    notes += of_facts
    graph = None
    if pairs is not None:
        graph = pairs.among(by_place.all_strata(), totals.modelled)
        notes += graph.notes

    draws, of_sampling = _sample(_ratios(totals, over, facts, graph), record.about["seed"])
    table = places_table(totals, draws)
    predicted = draws["deaths"].mean(axis=0)[~has_counts].sum()
    table.attrs["bayesmort"] = {
        "over": over,
        "level": level,
        "notes": notes + of_sampling,
        "neighbours": graph is not None,
        "covariates": list(facts),
        "effects": _effects(facts, draws, level),
        "account": table_account.balanced(
            by_place,
            span[None],
            overhang,
            held=table["adjusted"].sum(),
            left_out=table["deaths_left_out"].to_numpy(),
            more=[entry("in", items.PREDICTED, predicted)],
            step="tabulating places",
        ),
    }
    warn_of(notes, 3)
    warn_of(of_sampling, 3, SamplerWarning)
    return table


def _place_column(strata: pd.DataFrame, over: str | None, pairs: Neighbours | None) -> str:
    """Return the stratum of places: the one named, that of the neighbours, or the finest region."""
    if over is not None:
        return stratum(over, list(strata), "take for places")
    if pairs is not None:
        return pairs.column_of(strata)[0]
    varying = [name for name in strata if strata[name].nunique() > 1]
    regions = [name for name in varying if dimension(name, strata[name].unique()) == "region"]
    if not regions and len(varying) != 1:
        raise InputError(
            f"It is unclear which stratum holds the places ({shortlist(strata, 6) or 'none'}). "
            'Name it with --over (Python: over="area").'
        )
    return max(regions or varying, key=lambda name: strata[name].nunique())


def _require_enough(has_counts: Array, over: str) -> None:
    if has_counts.sum() < _LEAST_PLACES:
        raise InputError(
            f"Only {has_counts.sum()} of the places in {over!r} have counts and expected deaths in "
            f"that span, and {_LEAST_PLACES} are needed. Use measures() for each by itself."
        )


def _remarks(totals: PlaceTotals) -> Iterator[Message]:
    """Warn of places with no ratio or one for part of the span, and of frequentist limits."""
    record, used, expected = totals.record, totals.used, totals.columns["expected"]
    names = np.array(series_names(record.all_strata()), object)
    fitted, unfitted = np.split(names, [len(expected)])

    def warning(code: str, which: list[str], cause: str, remedy: str) -> Message:
        text = f"{cause}: {shortlist(which, 3, '; ')}."
        return message(code, text, remedy, warn=True, series=which)

    if without_baseline := [*fitted[np.isnan(expected)], *unfitted]:
        yield warning(
            "places-without-baseline",
            without_baseline,
            "Places without a baseline have no ratio, and their expected deaths are unknown",
            "`deaths_left_out` has their deaths. Give them a history, or join them to others.",
        )
    if none_expected := list(fitted[expected == 0]):
        yield warning(
            "places-none-expected",
            none_expected,
            "Places in which no deaths were expected have an excess, but no ratio",
            "To smooth them too, join them to other places or causes.",
        )
    is_short = used.sum(axis=1) < _LEAST_SHARE_OF_SPAN * used.any(axis=0).sum()
    if short := list(fitted[is_short & (expected > 0)]):
        yield warning(
            "places-part-of-span",
            short,
            "Some places have estimates for only a part of the span, which their ratios are taken "
            "to stand for",
            "See `periods` and `left_out`, or choose a span that all places have.",
        )
    if record.about["mode"] == "frequentist":
        cause = "The fit is frequentist, so its baseline's uncertainty is understated."
        yield message("frequentist-limits", cause, "Use the Bayesian mode.", warn=True)


def _covariates(
    totals: PlaceTotals, source: Any, columns: Sequence[str] | None
) -> tuple[pd.DataFrame, list[Message]]:
    """Read the covariates of the modelled places, without any whose effect cannot be estimated."""
    record = totals.record
    strata = record.strata.take(totals.modelled).reset_index(drop=True)
    if source is None:
        return pd.DataFrame(index=strata.index), []
    dates = record.dates[totals.span]
    first_day = dates[0] - (period_days(dates, record.about["frequency"])[0].astype(int) - 1)
    wanted = None if columns is None else listed(columns)
    facts = read_place_facts(source, wanted, strata, (first_day, dates[-1]))
    numbers = facts.select_dtypes("number")[totals.has_counts[totals.modelled]]
    constant = [name for name in numbers if numbers[name].nunique() < 2]
    if not constant:
        return facts, []
    cause = (
        "A covariate is the same in all places with counts, so it was left out: "
        f"{shortlist(constant)}."
    )
    warning = message("covariate-constant", cause, "Check its column, or remove it.", warn=True)
    return facts.drop(columns=constant), [warning]


def _ratios(totals: PlaceTotals, over: str, facts: pd.DataFrame, graph: Graph | None) -> Ratios:
    """Gather what the model needs of the modelled places. Covariates of text group them."""
    modelled, strata = totals.modelled, totals.record.all_strata()
    numbers, groups = facts.select_dtypes("number"), facts.select_dtypes(exclude="number")
    # Places that only share a label must not share an effect, nor a node of the graph.
    columns = [over] if graph is None else [over, graph.column]
    labels = strata.assign(**{column: told_apart(strata, column) for column in columns})
    labels = labels.take(modelled).reset_index(drop=True)

    deaths, expected = totals.columns["adjusted"][modelled], totals.columns["expected"][modelled]
    draws = joint_totals(totals.record.take(modelled), totals.used[modelled])
    # What the point estimate of the deaths could be without any excess: a draw of the expected
    # count, less the error of the adjustment for late reports.
    without_excess = draws["expected"] - np.nan_to_num(draws["adjusted"] - deaths)
    return Ratios(
        labels=pd.concat([labels, groups.add_prefix("covariate ")], axis=1),
        deaths=deaths,
        expected=expected,
        errors=without_excess / expected - 1,
        covariates=((numbers - numbers.mean()) / numbers.std()).to_numpy(float),
        graph=graph,
    )


def _sample(ratios: Ratios, seed: int) -> tuple[Draws, list[Message]]:
    """Return the draws, and a message if they are doubtful."""
    streams = np.random.default_rng(seed).spawn(_CHAINS)
    jobs = usable_cores(None) if len(ratios.deaths) >= _WORTH_WORKERS else 1
    with closing(run_all(partial(ratios.chain, draws=_DRAWS), streams, _CHAINS, jobs)) as chains:
        draws = joined(chains)
    r_hat, ess = worst_case(draws["ratio"], _CHAINS)
    # Written so that NaN, from chains that never moved, is doubtful too.
    if not (r_hat <= WORST_R_HAT and ess >= LEAST_ESS_SHARE * _CHAINS * _DRAWS):
        cause = (
            f"Sampling of the ratios is doubtful: R-hat up to {r_hat:.3f}, ESS down to {ess:.0f}."
        )
        remedy = "Use fewer covariates, or a longer span."
        return draws, [message("places-sampling-doubtful", cause, remedy, warn=True)]
    return draws, []


def _effects(facts: pd.DataFrame, draws: Draws, level: float) -> dict[str, list[Any]]:
    """Return the effect on the log ratio of one unit of each numeric covariate."""
    numbers = facts.select_dtypes("number")
    effects = mean_with_limits("effect", draws["slopes"] / numbers.std().to_numpy(float), level)
    return pd.DataFrame({"covariate": list(numbers), **effects}).to_dict("list")
