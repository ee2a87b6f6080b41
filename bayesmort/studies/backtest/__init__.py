"""Backtests: how often the intervals of a model held on past data."""

from bayesmort.studies.backtest.baseline import backtest_baseline
from bayesmort.studies.backtest.delay import backtest_delay
from bayesmort.studies.backtest.result import Backtest

__all__ = ["Backtest", "backtest_baseline", "backtest_delay"]
