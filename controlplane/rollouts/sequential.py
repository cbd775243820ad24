"""A test of a proportion that stays valid however often it is looked at.

If each trial is a hit with probability p, the likelihood of the trials averaged over a Beta(½, ½)
prior, divided by their likelihood at p, is a martingale with mean 1 (Robbins' method of mixtures).
By Ville's inequality it ever reaches 1/alpha with probability at most alpha.
"""

from math import lgamma, log, log1p, pi

_HALVINGS = 30


def exceeds(hits: int, trials: int, limit: float, alpha: float) -> bool:
    """Whether the probability of a hit is shown to be above `limit`."""
    if hits <= limit * trials or limit >= 1:
        return False
    return limit <= 0 or _is_refuted(hits, trials, limit, alpha)


def upper_bound(hits: int, trials: int, alpha: float) -> float:
    """The highest probability of a hit that the trials leave possible."""
    if hits >= trials:
        return 1.0
    low, high = hits / trials, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if middle < 1 and _is_refuted(hits, trials, middle, alpha):
            high = middle
        else:
            low = middle
    return high


def _is_refuted(hits: int, trials: int, probability: float, alpha: float) -> bool:
    misses = trials - hits
    mixture = lgamma(hits + 0.5) + lgamma(misses + 0.5) - lgamma(trials + 1) - log(pi)
    return mixture - hits * log(probability) - misses * log1p(-probability) >= -log(alpha)
