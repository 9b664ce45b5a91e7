"""Estimates of reliability that assume no distribution."""
