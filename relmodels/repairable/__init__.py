"""Machines that are repaired and put back to work."""
