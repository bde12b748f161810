"""Trend files and spreadsheets, read as people really export them."""

from .export import write_csv
from .reader import read_table, read_trend
from .values import Table, Trend, TrendOptions

__all__ = ["Table", "Trend", "TrendOptions", "read_table", "read_trend", "write_csv"]
