"""Which of the base's epochs serves each of the rover's."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sweep.rinex.observations import Channel, Epoch

SAME_EPOCH_S = 0.025

_USUAL_AGE_S = 30.0
_NEIGHBOURS = 3
# One more than a position needs, as the mask may take a satellite.
_ENOUGH_DIFFERENCES = 4


def usual_age_limit_s(base_seconds: Sequence[float]) -> float:
    """30 s, or the base's usual interval if that is longer.

    That is the median, or the longest interval that comes again within the next three. So extra
    epochs here and there do not shorten it, and an outage does not lengthen it.
    """
    steps = np.diff(base_seconds)
    if not len(steps):
        return _USUAL_AGE_S
    repeated = [
        np.minimum(steps[lag:], steps[:-lag]).max(initial=0) for lag in range(1, _NEIGHBOURS + 1)
    ]
    return float(max(_USUAL_AGE_S, np.median(steps), *repeated))


def pair_epochs(
    rover: Iterable[Epoch], base: Iterator[Epoch], max_age_s: float = _USUAL_AGE_S
) -> Iterator[tuple[Epoch, Epoch | None, set[Channel]]]:
    """Each rover epoch with the latest base epoch up to this age, and where lock was lost.

    A base epoch with too few of the rover's satellites waits until a fuller one is too old. A flag
    counts at the next pair of epochs in which both have the phase of that channel.
    """
    waiting: list[Epoch] = []  # The first serves.
    coming = next(base, None)
    lost = set[Channel]()
    for epoch in rover:
        while coming and coming.seconds <= epoch.seconds + SAME_EPOCH_S:
            waiting.append(coming)
            if _differences(epoch, coming) >= _ENOUGH_DIFFERENCES:
                lost = lost.union(*(each.lost_lock for each in waiting[1:]))
                waiting = [coming]
            if len(waiting) == 1:
                lost = lost | coming.lost_lock
            coming = next(base, None)
        oldest_s = epoch.seconds - max_age_s - SAME_EPOCH_S
        while waiting[1:] and (waiting[0].seconds < oldest_s or _is_bettered(epoch, waiting)):
            del waiting[0]
            lost = lost | waiting[0].lost_lock
        lost = lost | epoch.lost_lock
        if waiting and waiting[0].seconds >= oldest_s:
            yield epoch, waiting[0], lost
            lost = lost - (epoch.readings.keys() & waiting[0].readings)
        else:
            yield epoch, None, set()


def _is_bettered(rover: Epoch, waiting: list[Epoch]) -> bool:
    serving, *later = (_differences(rover, each) for each in waiting)
    return max(later) >= serving


def _differences(rover: Epoch, base: Epoch) -> int:
    """Between satellites of one system that both have."""
    own, other = ({name for name, _ in (*each.readings, *each.codes)} for each in (rover, base))
    satellites = own & other
    return len(satellites) - len({name[0] for name in satellites})
