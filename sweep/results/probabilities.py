"""Probabilities for people, in digits that claim no more than is known.

| Value | Printed |
| --- | --- |
| Most | 2.80% |
| Under 0.1% | 8.0e-06, a fraction with no per cent sign |
| Not told from 1 by the digits, or by two standard errors | >99.99%, rounded down |
| Estimated as 0 | <3.0e-12, from its upper bound or else two standard errors |
"""

import math
from decimal import ROUND_CEILING, Context

_SMALL = 0.000995
_ERRORS = 2
_TWO_DIGITS_UP = Context(prec=2, rounding=ROUND_CEILING)


def is_small(value: float) -> bool:
    return 0 < value < _SMALL


def probability(value: float, error: float = 0.0, upper: float = 0.0, decimals: int = 2) -> str:
    """`error` is the value's standard error and `upper` a bound on it, if there are such."""
    margin = _ERRORS * error if error > 0 else 0.0
    if value == 0:
        bound = upper if upper > 0 else margin
        return f"<{upper_bound(bound, decimals)}" if bound else "0"
    if is_small(value):
        return f"{value:.1e}"
    steps = 100 * 10**decimals
    if value > 0.5 and (round(value * steps) == steps or value <= 1 < value + margin):
        least = min(math.floor((value - margin) * steps), steps - 1)
        return f">{max(least, 0) / steps:.{decimals}%}"
    return f"{value:z.{decimals}%}"


def upper_bound(value: float, decimals: int = 2) -> str:
    """Rounded up, so that it stays a bound."""
    if is_small(value):
        return f"{float(_TWO_DIGITS_UP.create_decimal(f'{value:.12g}')):.1e}"
    steps = 100 * 10**decimals
    return f"{math.ceil(round(value * steps, 9)) / steps:.{decimals}%}"


def share(value: float, decimals: int = 1) -> str:
    """Of things counted, so that none and all are exact. No other share prints as they do."""
    text = f"{value:z.{decimals}%}"
    step = 10.0**-decimals
    if value > 0 and float(text[:-1]) == 0:
        return f"<{step:.{decimals}f}%"
    if value < 1 and float(text[:-1]) == 100:
        return f">{100 - step:.{decimals}f}%"
    return text


def stated(value: float) -> str:
    """A probability that the user chose, with all its digits: 80%, or 99.9%."""
    return f"{100 * value:.12g}%"
