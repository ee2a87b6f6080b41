"""The PyMC model of one series as users get it, and the way back from their trace to a fit."""
