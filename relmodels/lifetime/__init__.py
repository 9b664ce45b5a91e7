"""Distributions fitted to lifetimes."""
