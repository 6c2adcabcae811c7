"""The paper's method and nothing else. The rest of the library builds on it.

Read ``lqr``, ``laplace``, ``logistic``, ``regret`` and ``acs``, in that order. The equations have
the paper's numbers. Vectors are time-major, with d = pT entries, and there are n sources.
"""
