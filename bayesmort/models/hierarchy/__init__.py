"""Counts of many series whose log means are sums of partly pooled effects, and their sampler."""
