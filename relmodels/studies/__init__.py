"""Many fits at once: rank models, simulate estimators, fit groups."""
