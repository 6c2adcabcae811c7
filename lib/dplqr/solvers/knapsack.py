"""The best choice of one tier from each price list, when the gains of the tiers add up."""

import numpy as np

from .._checks import Array

#: The most partial choices that are kept. Past that, the search makes do with its other bound.
MAX_CHOICES = 5_000


def undominated(
    prices: Array, gains: Array, losses: Array, budget: float, slack: float
) -> tuple[Array, Array] | None:
    """The choices that no other beats in both cost and gain: (k, n) payments and (k,) gains.

    The arguments have a row for each list and a column for each tier. Lists are added one at a
    time. A choice is dropped once it passes the budget, or its ``losses`` add up to over ``slack``.
    """
    usable = losses <= slack
    usable[:, 1:] &= (np.diff(prices) > 0) | (np.diff(gains) > 0)  # a repeated tier is padding
    settled = usable.sum(axis=1) == 1
    tiers = np.array([prices, gains, losses])
    first = tiers[:, np.arange(len(prices)), usable.argmax(axis=1)]
    chosen = first[:1]  # a row of payments for each choice
    sums = first[:, settled].sum(axis=1, keepdims=True)  # and a column of its price, gain and loss
    for i in np.flatnonzero(~settled):
        options = tiers[:, i, usable[i]]
        sums = (sums[:, :, None] + options[:, None]).reshape(3, -1)
        price, gain, loss = sums
        kept = np.flatnonzero((price <= budget) & (loss <= slack))
        kept = kept[np.lexsort((-gain[kept], price[kept]))]
        kept = kept[np.diff(np.maximum.accumulate(gain[kept]), prepend=-1) > 0]  # beats all cheaper
        if len(kept) > MAX_CHOICES:
            return None
        earlier, tier = np.divmod(kept, options.shape[1])
        chosen, sums = chosen[earlier], sums[:, kept]
        chosen[:, i] = options[0, tier]
    return chosen, sums[1]
