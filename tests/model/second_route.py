"""The same model by another route, sharing no code with `sweep`.

Nothing is differenced between satellites. Clocks are unknowns, and so is each weighted delay, which
gets a pseudo-observation. Rank defects are left in, and handled by the pseudo-inverse.
"""

import math

import numpy as np
from scipy import linalg

MHZ = {"L1": 1575.42, "L2": 1227.6, "L5": 1176.45, "E1": 1575.42, "E5a": 1176.45}
LAWS = {
    "exponential": lambda e: 1 + 10 * math.exp(-math.degrees(e) / 10),
    "sine": lambda e: 1 / math.sin(e),
    "root_sine": lambda e: 1 / math.sqrt(math.sin(e)),
    "offset_sine": lambda e: math.hypot(1, 1 / math.sin(e)),
    "constant": lambda e: 1,
}


class SecondRoute:
    def __init__(self, sky, signals, sigma_code_m, **keys):
        self.keys = keys
        self.observations, self.rows, self.sigmas = [], [], []
        self.epochs = keys.get("epochs", 1)
        tracked = {part[0]: part[2:].split("+") for part in signals.split()}
        arcs = {}
        for k in range(self.epochs):
            now = sky[sky["elapsed_s"] == k * keys["interval_s"]] if "elapsed_s" in sky else sky
            for entry in now.to_dict("records"):
                for signal in tracked.get(entry["satellite"][0], []):
                    if signal in (entry.get("signals") or signal).split("+"):
                        channel = (entry["satellite"], signal)
                        arcs[k, *channel] = arcs.get((k - 1, *channel), (k, *channel))
                        for kind in ("phase", "code"):
                            self._add(k, entry, signal, kind, arcs[k, *channel], sigma_code_m)
        self._adjust()

    def _add(self, k, entry, signal, kind, arc, sigma_code_m):
        keys, name = self.keys, entry["satellite"]
        azimuth, elevation = np.radians([entry["azimuth_deg"], entry["elevation_deg"]])
        growth = LAWS[keys.get("elevation_law", "exponential")](elevation)
        mu = (1575.42 / MHZ[signal]) ** 2 * (1 if kind == "code" else -1)
        row = {("clock", k, name[0], signal, kind): 1}
        if keys.get("receiver") == "geometry_free":
            row["range", k, name] = 1
        else:
            line = [np.sin(azimuth), np.cos(azimuth), np.tan(elevation)] * np.array(
                np.cos(elevation)
            )
            own = k if keys.get("receiver", "moving") == "moving" else 0
            row |= {("baseline", own, axis): -line[axis] for axis in range(3)}
        if keys.get("sigma_ionosphere_m"):
            row["ionosphere", k, name] = mu * growth
        if keys.get("sigma_troposphere_m"):
            row["troposphere", k * ("troposphere_time_s" in keys), ""] = 1 / np.sin(elevation)
        if keys.get("sigma_orbit_clock_m"):
            row["orbit_clock", k, name] = 1
        if kind == "phase":
            row["ambiguity", *arc] = 299.792458 / MHZ[signal]
        sigma = keys.get("signal_sigma_code_m", {}).get(signal, sigma_code_m)
        if kind == "phase":
            sigma = keys.get("signal_sigma_phase_m", {}).get(signal, sigma / 100)
        self.sigmas.append(sigma * growth * math.sqrt(1 + 1 / keys.get("reference_stations", 1)))
        self.observations.append((k, name, signal, kind, mu, elevation))
        self.rows.append(row)

    def _correlation(self, labels, delay=None):
        time_s = self.keys.get(f"{delay}_time_s")
        rho = self.keys.get("time_correlation", 0)
        rho = math.exp(-self.keys["interval_s"] / time_s) if time_s else rho
        return np.array(
            [[(a[1:] == b[1:]) * rho ** abs(a[0] - b[0]) for b in labels] for a in labels]
        )

    def _adjust(self):
        self.unknowns = list(dict.fromkeys(key for row in self.rows for key in row))
        rows = list(self.rows)
        noise = self._correlation([each[:4] for each in self.observations])
        for kind in ("code", "phase"):
            if share := self.keys.get(f"{kind}_lasting_share"):
                own = np.array([each[3] == kind for each in self.observations])
                lasting = self._correlation([each[:4] for each in self.observations], kind)
                noise = np.where(own[:, None], (1 - share) * noise + share * lasting, noise)
        blocks = [noise * np.outer(self.sigmas, self.sigmas)]
        for delay in ("ionosphere", "troposphere", "orbit_clock"):
            if 0 < (sigma := self.keys.get(f"sigma_{delay}_m", 0)) < math.inf:
                own = [key for key in self.unknowns if key[0] == delay]
                rows += [{key: 1} for key in own]
                blocks.append(sigma**2 * self._correlation([key[1:] for key in own], delay))
        self.whitener = np.linalg.inv(np.linalg.cholesky(linalg.block_diag(*blocks)))
        design = np.array([[row.get(key, 0) for key in self.unknowns] for row in rows])
        self.design = self.whitener @ design
        self.integer = np.array([key[0] == "ambiguity" for key in self.unknowns])
        self.redundancy = len(design) - linalg.orth(self.design, 1e-11).shape[1]

    def _residuals(self, columns, known):
        span = linalg.orth(self.design[:, ~(self.integer & known)], 1e-11)
        return columns - span @ (span.T @ columns)

    def noncentrality(self, kind, satellite, signal, epochs, known):
        """For one metre, in these epochs counted from 1."""
        fault = np.zeros(len(self.design))
        for i, (k, name, on, of, mu, elevation) in enumerate(self.observations):
            effects = {
                "troposphere": 1 / np.sin(elevation),
                "ionosphere": (name == satellite) * mu * (MHZ[signal] / 1575.42) ** 2,
                f"{of}_outlier": (name, on) == (satellite, signal),
            }
            fault[i] = effects.get(kind, 0) * (k + 1 in epochs)
        return np.square(self._residuals(self.whitener @ fault, known)).sum()

    def adop(self):
        """Any largest set of independent ambiguities is a basis of the integers, so all serve."""
        reduced = self._residuals(self.design[:, self.integer], known=True)
        diagonal = np.abs(np.diag(linalg.qr(reduced, pivoting=True)[1]))
        return np.exp(-np.log(diagonal[diagonal > 1e-8]).mean())

    def position_sigmas(self, known):
        kept = ~(self.integer & known)
        estimator = np.linalg.pinv(self.design[:, kept], 1e-11)
        baseline = np.array([key[0] == "baseline" for key in self.unknowns])[kept]
        return np.linalg.norm(estimator[baseline][-3:], axis=1)
