"""The specification, the baselines, the delay models and the random processes they share."""
