"""The joint model, sampling, diagnostics and the runner."""
