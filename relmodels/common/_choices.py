"""Choices that the command line lists too, kept here so that its help need not load NumPy."""

from typing import Literal, TypeAlias

Rounded: TypeAlias = Literal["up", "nearest", "down"]
Precision: TypeAlias = Literal["month", "year"]
Unit: TypeAlias = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
