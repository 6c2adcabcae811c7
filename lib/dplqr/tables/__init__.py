"""From users' DataFrames to arrays on one clock: stamps, steps, zones and vendors' rows."""
