"""Windows of a series, and what is known of each: arrays that have a row for each window."""

from types import SimpleNamespace
from typing import Any

import numpy as np


class Windows(SimpleNamespace):
    """Arrays of N rows each, which are sliced and joined together.

    Attributes:
        origins: (N,) the first step of each window.
        priors: (N, d) the scaled free forecast.
        expected: (N, w, p) the free forecast of the w steps before, each made at its own start.
            It is in real units, and w is 0 unless a source sends counts.
        ahead: (N, p) the free forecast in real units, averaged over the window.
        bounds: (N, p, 2) the scaled range to which a forecast of each series may be clipped.
        surprises: (N, d) the scaled truth less the prior, once that is known.
        before: (N, w, p) what really happened in the steps of ``expected``, once that is known.
    """

    def __len__(self) -> int:
        return len(self.origins)

    def __getitem__(self, rows: Any) -> "Windows":
        if getattr(rows, "dtype", None) == np.bool and rows.all():
            return self
        return Windows(**{name: values[rows] for name, values in vars(self).items()})

    def __add__(self, other: "Windows") -> "Windows":
        """These rows and then the other's, with the arrays that these have."""
        pairs = ((name, values, getattr(other, name)) for name, values in vars(self).items())
        return Windows(**{name: np.concatenate([a, b], dtype=a.dtype) for name, a, b in pairs})

    def without(self, name: str) -> "Windows":
        """The same windows, less one of their arrays."""
        return Windows(**{key: values for key, values in vars(self).items() if key != name})

    def plus(self, **arrays: Any) -> "Windows":
        """The same windows, with more that is known of them."""
        return Windows(**vars(self) | arrays)
