"""Published data sets, bundled for examples and tests."""

from relmodels.datasets._catalogue import describe, load

__all__ = ["describe", "load"]
