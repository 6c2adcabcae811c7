"""Read series and forecasts from files as people save them.

`series.series_and_roles` and `forecasts.forecasts_and_roles` show the whole path from a file to
a table. Each step on it is one module:

1. `archives` lists the files, and `files` and `workbook` cut each into cells of text.
2. `table` finds the header and the data rows, and `joined` stacks the files.
3. `roles` says which columns hold times. `stamps` reads them, with `dates`, `clocks` and `periods`,
   and `zones` puts them on one clock.
4. `keys` finds the columns that name the series, and `choice` those that hold forecasts.
5. `layout` arranges the values, which `numbers` reads, and `grid` makes the stamps regular.
"""

from .forecasts import read_forecasts
from .messages import SeriesError, SeriesWarning
from .series import read_series

__all__ = ["SeriesError", "SeriesWarning", "read_forecasts", "read_series"]
