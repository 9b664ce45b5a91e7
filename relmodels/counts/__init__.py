"""Counts of failures."""
