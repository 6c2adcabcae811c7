"""The Uber data with sources that send noisy counts of their own rides."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._checks import Array
from ..forecasting.blend import Follower
from ..forecasting.windows import Scaling
from ..mechanisms.counts import simulate_counts
from ..source import Source
from ..study.evaluation import score
from ..study.study import Study
from ..tables.frames import regular
from . import uber
from .pickups import hourly_counts

Parts = Mapping[str, pd.DataFrame]


def fifths(seed: int = 0) -> dict[str, pd.DataFrame]:
    """All six months, with each ride given to one of five made-up sources at random."""
    totals = hourly_counts()
    parts = np.random.default_rng(seed).multinomial(totals.to_numpy(), [0.2] * 5)
    return {
        f"fifth {i + 1}": pd.DataFrame(parts[..., i], totals.index, totals.columns)
        for i in range(5)
    }


def flat(epsilon: float, count: int, mechanism: str) -> list[Source]:
    """Sources that give this ε when they are not paid, for a whole release or for a ride."""
    scope = "event" if mechanism == "counts" else "release"
    return [Source(2 * epsilon, 1, 0, scope=scope, mechanism=mechanism)] * count


def rides_study(parts: Parts, test: str) -> Study:
    """A dispatcher who sees the parts' total a day late, in the units of the other Uber studies."""
    return Study(
        pd.concat(parts.values()).groupby(level=0).sum(),
        uber.SYSTEM,
        list(zip(flat(1, len(parts), "counts"), parts.values(), strict=True)),
        test=test,
        delay=uber.DAY,
        bounds=uber.training_scaling(hourly_counts()).bounds,
    )


def noisy_total(parts: Parts, epsilon: float, seed: int = 0) -> pd.DataFrame:
    """The sum of the parts, each with its own simulated noise."""
    first, *_ = tables = list(parts.values())
    noisy = [simulate_counts(table, epsilon, [seed, i]) for i, table in enumerate(tables)]
    return pd.DataFrame(np.sum(noisy, axis=0), first.index, first.columns)


def regret_from(study: Study, seen: pd.DataFrame) -> Array:
    """The (N,) regrets of the free method when all that it ever sees is this series, at once."""
    learnt, test, psi = study.samples.forecaster, study.samples.test, study.system.regret_matrix
    timing, steps = replace(learnt.timing, delay=0), (len(test.origins), -1, seen.shape[1])
    scaling = Scaling.fit(seen.to_numpy(float)[: test.origins[0]])
    series = scaling.apply(regular("seen", seen).to_numpy())
    forecasts = Follower(series, psi, timing, test.origins[0]).forecast(test.origins)
    forecasts = learnt.scaling.apply(scaling.undo(forecasts.reshape(steps)))
    return score(psi, test.truth, forecasts.reshape(test.truth.shape)).regret
