"""Public base and rover pairs. They are not in this repository: see docs/rtk.md."""

from pathlib import Path
from typing import NamedTuple

_FUJISAWA = (-3959400.631, 3385704.533, 3667523.111)
_ROSALIA = (4127831.9676, 1207193.1807, 4695246.5941)


class Pair(NamedTuple):
    folder: str
    patterns: tuple[str, str, str]
    base_m: tuple[float, float, float]
    truth_m: tuple[float, float, float] | None
    l1: str

    def files(self, root: Path) -> tuple[Path, Path, list[Path]]:
        (rover,), (base,), navigation = (
            sorted((root / self.folder).glob(each)) for each in self.patterns
        )
        return rover, base, navigation


PAIRS = {
    "GSI static": Pair(
        "gsi_0759_3040_static",
        ("0759*o", "3040*o", "*n"),
        (-3978241.958, 3382840.234, 3649900.853),
        (-3976219.1880, 3382371.6059, 3652511.1427),
        "G:L1",
    ),
    "Septentrio static": Pair(
        "sept_3034_static",
        ("SEPT*O.gz", "3034*", "*P.gz"),
        _FUJISAWA,
        (-3962108.673, 3381309.574, 3668678.638),
        "G:L1 E:E1 J:L1",
    ),
    "Septentrio kinematic": Pair(
        "sept_3034_kinematic", ("SEPT*O.gz", "3034*", "*P.gz"), _FUJISAWA, None, "G:L1 E:E1 J:L1"
    ),
    "NetR9 static": Pair(
        "netr9_7m_static",
        ("rover*", "base.obs*", "base.nav*"),
        (-3937776.1063, 3354867.8075, 3718445.0835),
        (-3937780.3944, 3354865.0344, 3718440.6397),
        "G:L1 E:E1 C:B1I J:L1",
    ),
    # The truth is the header's marker, 5 cm below the antenna, and is good to a decimetre.
    "Delft 35 km": Pair(
        "delf_zegv_35km",
        ("../hatanaka_single_station/delf0010.21o", "zegv*", "brdc*"),
        (3908910.3663, 330932.7742, 5012262.5786),
        (3924687.7020, 301132.7660, 5001910.7750),
        "G:L1",
    ),
    **{
        f"canopy {start}": Pair(
            "rosalia_canopy_static",
            (f"ROSA*001{start}_*", f"ROSR*001{start}_*", "*p.gz"),
            _ROSALIA,
            (4127444.15, 1206913.80, 4695538.91),
            "G:L1 E:E1",
        )
        for start in ("1200", "1215")
    },
    # The truth of these three is RTKLIB's static solution.
    "UPC static": Pair(
        "../pairs/upc_38m_static",
        ("UPC2*", "UPC1*", "brdc*"),
        (4789013.0077, 176610.1555, 4195034.8091),
        (4789031.3113, 176583.4024, 4195015.1108),
        "G:L1",
    ),
    "Javad static": Pair(
        "../pairs/javad_1m_static",
        ("log_r*", "log_24h.15o*", "log_24h.15n*"),
        (2451421.3763, 2939955.4494, 5084823.3251),
        (2451422.3068, 2939955.3043, 5084822.7088),
        "G:L1",
    ),
    "BeiDou night": Pair(
        "../pairs/beidou_217m_night",
        ("rover*", "base.obs*", "base.nav*"),
        (-1083472.4132, 5483515.8821, 3066256.4629),
        (-1083561.769, 5483594.490, 3066075.228),
        "C:B1I",
    ),
}
