"""What a source sends: Laplace noise, symbols or counts; their schedules, and their audit."""

from .laplace import checked_bounds, laplace_measurement, noise_shares, release

__all__ = ["checked_bounds", "laplace_measurement", "noise_shares", "release"]
