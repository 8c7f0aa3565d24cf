"""Small orbit files of our own, for circular orbits that have a closed form."""

import io
import zipfile
from datetime import datetime, timedelta

import numpy as np

from benchmarks import rinex_files

START = datetime(2024, 3, 1)
RADIUS_M = 26_560e3
MOTION_RAD_S = np.sqrt(3.986005e14 / RADIUS_M**3)
INCLINATION_RAD = np.radians(55)
HEALTH = (6, 1)


def circular_m(number, seconds):
    """Earth-fixed. Satellite k has its node at k rad, and is 2k rad past it at the start."""
    along, node = 2 * number + MOTION_RAD_S * seconds, number - 7.2921151467e-5 * seconds
    x, y = np.cos(along), np.sin(along) * np.cos(INCLINATION_RAD)
    z = np.sin(along) * np.sin(INCLINATION_RAD)
    turned = [x * np.cos(node) - y * np.sin(node), x * np.sin(node) + y * np.cos(node), z]
    return RADIUS_M * np.array(turned)


def at(*seconds):
    return np.datetime64(START, "ns") + np.array(seconds).astype("timedelta64[s]")


def plain_record(name, km, epoch):
    return [f"P{name}{km[0]:14.6f}{km[1]:14.6f}{km[2]:14.6f}{12.5:14.6f}"]


def sp3(satellites=("G01", "G02", "E03"), epochs=24, record=plain_record, system="GPS", first=0):
    lines = [
        f"#dP2024  3  1  0  0  0.00000000 {epochs:7d} ORBIT IGS20 FIT TEST",
        "## 2303 432000.00000000   900.00000000 60370 0.0000000000000",
        f"+  {len(satellites):3d}   {''.join(satellites[:17])}",
        "++         2 -1  2",
        f"%c M  cc {system} ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        *["/* a comment"] * 7,
    ]
    for epoch in range(first, first + epochs):
        t = START + timedelta(seconds=900 * epoch)
        lines.append(f"*  {t.year} {t.month:2d} {t.day:2d} {t.hour:2d} {t.minute:2d}  0.00000000")
        for name in satellites:
            lines += record(name, circular_m(int(name[1:]), 900 * epoch) / 1000, epoch)
    return "\n".join([*lines, "EOF", ""])


# Week 2303 of GPS is 255 modulo 1024, and `START` is 432,000 s into it.
_NODE_AT_WEEK = 7.2921151467e-5 * 432_000


def yuma(numbers=(1, 2, 3), unhealthy=()):
    blocks = [
        f"""******** Week 255 almanac for PRN-{k:02d} ********
ID:                         {k:02d}
Health:                     {63 * (k in unhealthy):03d}
Eccentricity:               0.0000000000E+000
Time of Applicability(s):  432000.0000
Orbital Inclination(rad):   {INCLINATION_RAD:.10f}
Rate of Right Ascen(r/s):   0.0000000000E+000
SQRT(A)  (m 1/2):           {RADIUS_M**0.5:.6f}
Right Ascen at Week(rad):   {k + _NODE_AT_WEEK:.10E}
Argument of Perigee(rad):   0.000000000
Mean Anom(rad):             {2 * k:.10E}
Af0(s):                     0.0000000000E+000
Af1(s/s):                   0.0000000000E+000
week:                        255
"""
        for k in numbers
    ]
    return "\n".join(blocks)


def sem(numbers=(1, 2, 3), unhealthy=()):
    blocks = [
        f"""
{k}
{k + 40}
0
 0.0E+00 {INCLINATION_RAD / np.pi - 0.3:.14E} 0.0E+00
 {RADIUS_M**0.5:.14E} {(k + _NODE_AT_WEEK) / np.pi:.14E} 0.0E+00
 {2 * k / np.pi:.14E} 0.0E+00 0.0E+00
{63 * (k in unhealthy)}
11
"""
        for k in numbers
    ]
    return f"{len(numbers)}  CURRENT.ALM\n 255 432000\n" + "".join(blocks)


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("orbit.sp3", content)
    return buffer.getvalue()


def moment(seconds):
    return np.array([rinex_files.START + timedelta(seconds=seconds)], "datetime64[ns]")


def record(number, hour=0):
    """The lines of one satellite's ephemeris in a RINEX 3 file."""
    return list(rinex_files.navigation([hour]))[8 * number - 6 :][:8]


def file_of(*records):
    return [*rinex_files.navigation([]), *(line for each in records for line in each)]


def changed(lines, place, value):
    """A record with another value at (line, field)."""
    row, column = place
    text = value if isinstance(value, str) else f"{value:19.12E}"
    line = lines[row][: 4 + 19 * column] + text.rjust(19) + lines[row][23 + 19 * column :]
    return [*lines[:row], line, *lines[row + 1 :]]


METADATA = """\
%=SNX 2.02 XXX 23:060:00000 XXX 78:053:00000 00:000:00000 P 00000 0
+SATELLITE/IDENTIFIER
*SVN_ COSPAR ID SatCat Block__________ Comment__________________________________
 G901 2020-001A  90001 GPS-IIF         Changes its PRN
 G902 2000-001A  90002 GPS-IIR-A       Retired
 R903 2020-002A  90003 GLO-M
-SATELLITE/IDENTIFIER
+SATELLITE/PRN
*SVN_ Valid_From____ Valid_To______ PRN Comment_________________________________
 G901 2020:001:00000 2023:051:03600 G05
 G901 2023:051:03600 0000:000:00000 G07 [PR01]
 G902 2000:010:00000 2019:300:00000 G05
 R903 2020:020:00000 0000:000:00000 R11
-SATELLITE/PRN
%ENDSNX
"""


def checked(line):
    """With its checksum: the digits, and one for each minus sign, modulo 10."""
    return line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10)


def tle(name="G05", number=90001, *, day=50.0, motion=2.0056, tilt=55.0, drag=" 00000-0", **more):
    """An element set of 2023, whose day 50 is 19 February."""
    at = {"year": 23, "node": 10.0, "eccentricity": 0.001, "perigee": 30.0, "anomaly": 40.0} | more
    lines = [
        f"1 {number:>05}U 20001A   {at['year']}{day:012.8f}  .00000000  00000-0 {drag} 0  999",
        f"2 {number:>05} {tilt:8.4f} {at['node']:8.4f} {round(at['eccentricity'] * 1e7):07d} "
        f"{at['perigee']:8.4f} {at['anomaly']:8.4f} {motion:11.8f}  123",
    ]
    return "".join(f"{line}\n" for line in [name, *map(checked, lines)] if line)


def tles():
    names = ["GPS BIIR-2  (PRN 13)", "BEIDOU-3 M1 (C19)", "G05", "GSAT0101 (PRN E11)"]
    return "".join(tle(name, 90001 + i, node=80.0 * i) for i, name in enumerate(names))
