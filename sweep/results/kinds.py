"""A study's arrays declare their first dimensions, and what kind of result they are.

Tables and figures follow from the kind, which a store has as the array's attribute `kind`. An array
without one is only summarised and mapped.
"""

from enum import StrEnum

SITE = ("location", "time")
CELL = ("model", *SITE)
"""Every study has these axes, and a store of format 1 has no others."""
ROUTE_ELAPSED, ROUTE_DISTANCE = "route_elapsed_s", "route_distance_m"
"""Along a route the locations are its points, with these labels, and the times are departures."""
NETWORK_BASELINE, NETWORK_NOISE = "network_baseline_km", "network_noise_factor"
"""With a network, these arrays of the group `cells` say what it leaves at each cell's place."""


class Kind(StrEnum):
    POWER = "power"
    """It is a detector's power against the size of a fault."""
    SIGNIFICANCE_POWER = "significance_power"
    """It is a significance test's power, whose success rate is that under the alternative."""
    RELIABILITY = "reliability"
    """It is a minimal detectable bias, or its effect."""
    POSITIONING = "positioning"
    """It gives the precision, or says what can be fixed and how soon."""
    CONVERGENCE = "convergence"
    """It gives the precision, or what can be fixed, against time or along a route."""
    IDENTIFICATION = "identification"
    """It is the probability of an outcome of identification, against the size of a fault."""
    IDENTIFIABLE = "identifiable"
    """It is a minimal identifiable bias."""
    PROTECTION_LEVEL = "protection_level"
    """It is the smallest limit on the position's error that keeps the risk within a budget."""
    AVAILABILITY = "availability"
    """It is 1 where the protection levels are within the alert limits, and otherwise 0."""
    RISK = "risk"
    """It is the chance of a large error with no alarm, against the size of a fault."""
    SCORE = "score"
    """It says how well a simulated drive was solved."""
    SUCCESS_RATE = "success_rate"
    """It is the chance of an outcome of fixing the ambiguities, or a bound on it."""

    @property
    def attrs(self) -> dict[str, str]:
        return {"kind": self.value}


POWERS = (Kind.POWER, Kind.SIGNIFICANCE_POWER)
