"""What a study's arrays declare: their first dimensions, and what kind of result they are.

Tables and figures follow from the kind, which a store has as the array's attribute `kind`. An array
without one is only summarised and mapped.
"""

from enum import StrEnum

SITE = ("location", "time")
CELL = ("model", *SITE)
"""The axes of a study that has no others, and so of every store of format 1."""


class Kind(StrEnum):
    POWER = "power"
    """A detector's power against the size of a fault."""
    SIGNIFICANCE_POWER = "significance_power"
    """The same of a significance test. Its success rate is that under the alternative."""
    RELIABILITY = "reliability"
    """A minimal detectable bias, or its effect."""
    POSITIONING = "positioning"
    """Precision, or what can be fixed and how soon."""
    IDENTIFICATION = "identification"
    """The probability of an outcome of identification, against the size of a fault."""
    IDENTIFIABLE = "identifiable"
    """A minimal identifiable bias."""
    PROTECTION_LEVEL = "protection_level"
    """The smallest limit on the position's error that keeps the risk within a budget."""
    AVAILABILITY = "availability"
    """1 where the protection levels are within the alert limits, and otherwise 0."""
    RISK = "risk"
    """A chance of harm with no alarm, against the size of a fault. It may be very small."""
    SCORE = "score"
    """How well a simulated drive was solved."""
    SUCCESS_RATE = "success_rate"
    """The chance of an outcome of fixing the ambiguities, or a bound on it."""

    @property
    def attrs(self) -> dict[str, str]:
        return {"kind": self.value}


POWERS = (Kind.POWER, Kind.SIGNIFICANCE_POWER)
