"""Parity, comparison, backtests and sensitivity studies."""
