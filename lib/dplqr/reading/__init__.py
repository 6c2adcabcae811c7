"""Read series and forecasts from files as people save them.

A path passes through `archives` (files), `files` (cells), `table` and `joined` (header and data
rows), `roles` and `stamps` (times), and `keys`, `layout` and `numbers` (series). `read_series`
adds `grid` (regular stamps), and `read_forecasts` adds `choice` (which columns are forecasts).
"""

from .forecasts import read_forecasts
from .messages import SeriesError, SeriesWarning
from .series import read_series

__all__ = ["SeriesError", "SeriesWarning", "read_forecasts", "read_series"]
