"""Basel's traffic light, for any number of days and any confidence."""

import math
from functools import lru_cache
from typing import Literal

BASEL_DAYS = 250
_AMBER_FROM, _RED_FROM = 0.95, 0.9999


@lru_cache(maxsize=4096)
def traffic_light(
    exceptions: int, observations: int, confidence: float
) -> Literal["green", "amber", "red"]:
    """Return how a count of exceptions rates: green, amber or red.

    It is amber if a right model would have at most that many 95% of the time, and red at 99.99%.
    For 250 days at 99% that is green up to 4 and amber up to 9.
    """
    alpha = 1 - confidence
    # Over a few days even no exception at all is that likely.
    if exceptions <= alpha * observations:
        return "green"
    at_most = sum(
        math.exp(
            math.lgamma(observations + 1)
            - math.lgamma(count + 1)
            - math.lgamma(observations - count + 1)
            + count * math.log(alpha)
            + (observations - count) * math.log(confidence)
        )
        for count in range(exceptions + 1)
    )
    return "green" if at_most < _AMBER_FROM else "amber" if at_most < _RED_FROM else "red"
