"""Backtests of the baselines on the years before the pandemic."""

from pathlib import Path

import matplotlib.pyplot as plt
from sources import CANADA, MAIN, REGIONS, US

import bayesmort as bm

RIVALS = ["five-year-average", "linear-trend", "serfling", "spline", "ensemble"]
PICTURE = Path(__file__).parents[2] / "docs/images/canada-calibration.png"


def scores(backtest):
    whole = backtest.summary().set_index(["model", "target"])
    winter = backtest.summary("season").query("season == 'Dec-Feb' and target == 'period'")
    for model, covered in zip(winter["model"], winter["coverage_95"], strict=True):
        own = whole.loc[model]
        week, total = own.loc["period"], own.loc["total"]
        summed = own["coverage_95"].filter(like="total ")
        yield {
            "Model": model,
            "Weeks": f"{week.coverage_95:.1f}",
            "Winter": f"{covered:.1f}",
            "Totals": f"{total.coverage_95:.1f}",
            "Totals, 50%": f"{total.coverage_50:.1f}",
            "CRPS, week": f"{week.crps:.2f}",
            "CRPS, total": f"{total.crps:.2f}",
            "Bias": f"{total.bias:.1f}",
        } | ({"Summed totals": f"{summed.item():.0f}"} if len(summed) else {})


def canada():
    where = {"region": REGIONS, "sex": "Both sexes"}
    main, rivals = (
        bm.backtest_baseline(CANADA, models, origins=range(2015, 2020), where=where, sum_over="age")
        for models in (MAIN, {f"`{name}`": name for name in RIVALS})
    )
    yield "canada", [*scores(main), *scores(rivals)]
    by_age = main.summary("age").query("target == 'total'").groupby("model", sort=False)
    rows = [
        {"Totals covered": model}
        | dict(zip(own["age"], own["coverage_95"].round().astype(int), strict=True))
        for model, own in by_age
    ]
    yield "ages", rows
    main.plot()
    for text in plt.gcf().findobj(plt.Text):
        text.set_text(text.get_text().strip("`"))
    plt.savefig(PICTURE, dpi=110)


def us():
    yield "us", list(scores(bm.backtest_baseline(US[0], MAIN, origins=[2018, 2019])))
