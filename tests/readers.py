"""Calling a reader on some text, with its notes at hand."""

import warnings

from dplqr import read_series


def noted(reader, *arguments, **options):
    """The result, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = reader(*arguments, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def from_text(folder, text, reader=read_series, **options):
    (folder / "data.csv").write_text(text, encoding="utf-8")
    return noted(reader, folder / "data.csv", **options)
