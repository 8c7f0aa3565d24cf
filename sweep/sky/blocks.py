"""What each block of satellites sends, and which satellite was of which block on one day."""

from sweep.sky.signals import FREQUENCIES_MHZ

BLOCKS_DAY = "2023-02-19"

_BEIDOU_3 = "B1I+B1C+B2a+B2b+B2+B3I"  # B2 is B2a and B2b tracked as one.
# By the names of the IGS satellite metadata. Each also stands for its variants, as for GPS-IIR-M.
_SIGNALS = {
    **dict.fromkeys(["GPS-I", "GPS-II", "GPS-IIA", "GPS-IIR"], "L1+L2"),
    **dict.fromkeys(["GPS-IIF", "GPS-IIIA", "GPS-IIIF"], "L1+L2+L5"),
    **dict.fromkeys(["GAL-1", "GAL-2"], "+".join(FREQUENCIES_MHZ["E"])),
    **dict.fromkeys(["BDS-2G", "BDS-2I", "BDS-2M"], "B1I+B2I+B3I"),
    **dict.fromkeys(["BDS-3I", "BDS-3M"], _BEIDOU_3),
    "BDS-3G": "B1I+B3I",
    **dict.fromkeys(["QZS-1", "QZS-2A", "QZS-2G", "QZS-2I"], "L1+L2+L5+L6"),
    **dict.fromkeys(["QZS-3G", "QZS-3I"], "L1+L5+L6"),
}
# One block stands for those that send the same.
_NUMBERS = {
    ("G", "GPS-IIR"): [2, 5, 7, 12, 13, 15, 16, 17, 19, 20, 21, 22, 29, 31],
    ("G", "GPS-IIF"): [1, 3, 6, 8, 9, 10, 24, 25, 26, 27, 30, 32],
    ("G", "GPS-IIIA"): [4, 11, 14, 18, 23, 28],
    ("E", "GAL-2"): [*range(1, 37)],
    ("C", "BDS-2M"): [*range(1, 15), 16],
    ("C", "BDS-3M"): [*range(19, 31), *range(32, 47)],
    ("C", "BDS-3G"): [59, 60, 61],
    ("J", "QZS-2I"): [1, 2, 3, 4, 7],
}
BUILT_IN_BLOCKS = {
    f"{system}{number:02d}": block
    for (system, block), numbers in _NUMBERS.items()
    for number in numbers
}


def block_signals(block: str) -> str:
    """As "L1+L2", or "" if the block is unknown."""
    return _SIGNALS.get("-".join(block.upper().split("-")[:2]), "")
