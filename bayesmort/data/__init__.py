"""Readers, calendars, strata, triangles, downloads and simulation."""
