"""What every layer shares: arrays, counts, intervals, text, settings and files."""
