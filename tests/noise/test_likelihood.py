"""The banded likelihood beside the textbook's, on dense double differences."""

import numpy as np
import pytest
from scipy import linalg

from sweep.noise.likelihood import Equations, Fit
from sweep.noise.series import Series

UNKNOWNS = np.array([-1.0, 0.8, -2.0, -0.4, -4.0, -2.5])


def series(kind, rng):
    """Five satellites with gaps, one of which has two arcs. Two epochs are missing for all."""
    satellites, epochs = np.nonzero(rng.random((5, 12)) < 0.85)
    arcs = 2 * satellites + ((satellites == 3) & (epochs > 5))
    directions = rng.normal(size=(len(epochs), 3))
    return Series(
        signal="G:L1",
        kind=kind,
        wavelength_m=0.19,
        satellites=satellites.astype(str),
        epochs=epochs,
        ticks=epochs + 2.0 * (epochs > 7),
        satellites_m=directions,
        measured_m=rng.normal(size=len(epochs)),
        arcs=arcs,
        floating=(arcs > 2) & (kind == "phase"),
        ranges_m=np.zeros(len(epochs)),
        directions=directions,
        elevation_deg=rng.uniform(10, 90, len(epochs)),
    )


def textbook_deviance(fit):
    """ln det Q + ln det A'WA + e'We"""
    covariances, designs, ambiguities, values = [], [], [], []
    for equations, sigma_m, rho in zip(fit.equations, fit.sigmas_m, fit.correlations, strict=True):
        own = equations.series
        pivots = np.array([np.flatnonzero(own.epochs == each)[0] for each in own.epochs])
        rows = np.eye(len(own))
        differencing = (rows - rows[pivots])[pivots != np.arange(len(own))]
        sigmas_m = sigma_m * fit.growth(own.elevation_deg)
        correlations = rho ** np.abs(own.ticks[:, None] - own.ticks) * (
            own.arcs[:, None] == own.arcs
        )
        covariance = 2 * np.outer(sigmas_m, sigmas_m) * correlations
        covariances.append(differencing @ covariance @ differencing.T)
        designs.append(differencing @ own.directions)
        ambiguities.append(differencing @ (own.arcs[:, None] == np.unique(own.arcs[own.floating])))
        values.append(differencing @ own.measured_m)
    design = np.hstack([np.vstack(designs), linalg.block_diag(*ambiguities)])
    weights, y = np.linalg.inv(linalg.block_diag(*covariances)), np.concatenate(values)
    normal = design.T @ weights @ design
    e = y - design @ np.linalg.solve(normal, design.T @ weights @ y)
    return np.linalg.slogdet(normal)[1] - np.linalg.slogdet(weights)[1] + e @ weights @ e


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    equations = [Equations(series(kind, rng)) for kind in ("code", "phase")]
    return Fit("exponential", equations, UNKNOWNS)


def test_the_deviance_is_that_of_double_differences(fit):
    assert fit.deviance() == pytest.approx(textbook_deviance(fit), abs=1e-7)


def test_the_information_is_the_curvature_of_the_textbooks_likelihood(fit):
    def at(step):
        return textbook_deviance(fit.at(UNKNOWNS + step)) / 2

    steps = 1e-3 * np.eye(len(UNKNOWNS))
    slopes = [(at(-i) - at(i)) / 2e-3 for i in steps]
    curvatures = [
        [(at(i + j) - at(i - j) - at(j - i) + at(-i - j)) / 4e-6 for i in steps] for j in steps
    ]
    score, information = fit.score(fit.terms())
    # The prior adds at most 1 / 16 to the information.
    np.testing.assert_allclose(score, slopes, rtol=1e-3, atol=0.07)
    np.testing.assert_allclose(information, curvatures, rtol=1e-3, atol=0.07)
