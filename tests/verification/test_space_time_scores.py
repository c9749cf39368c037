import numpy as np
import pytest
import scipy.fft

from paper_repro.glawion2025 import measures
from paper_repro.glawion2025.anisotropy import autocorrelation, autocorrelation_ellipse
from rainscalegan.verification import fractions, spectra
from tests.support import rain_values


@pytest.mark.parametrize("is_ensemble", [True, False])
def test_space_time_fss_follows_its_definition(is_ensemble):
    members, truth = rain_values((3, 4, 7, 6), 1), rain_values((4, 7, 6), 2)

    def shares(fields):
        boxes = np.lib.stride_tricks.sliding_window_view(fields >= 2, (2, 3, 3), axis=(-3, -2, -1))
        return boxes.mean(axis=(-3, -2, -1))[..., ::2, :, :]

    p, t = shares(members).mean(axis=0) if is_ensemble else shares(members), shares(truth)
    sums = fractions.fss_sums(
        members, truth, thresholds=[2, 1e9], windows=[3], steps=2, is_ensemble=is_ensemble
    )
    assert fractions.mean_fss(sums) == pytest.approx(
        1 - np.mean((p - t) ** 2) / np.mean(p**2 + t**2)
    )
    assert measures.relative_gain(0.6, 0.5) == pytest.approx(20)


def test_a_wave_in_time_has_its_power_at_its_frequency():
    wave = 1 + np.cos(2 * np.pi * 3 * np.arange(24) / 24)
    fields = wave[:, None, None] * np.array([[2.0, 0], [4, 0]])
    np.testing.assert_allclose(
        spectra.temporal_spectrum(fields), np.eye(12)[2] * (1 + 4) / 4, atol=1e-12
    )
    normalised = spectra.temporal_spectrum(fields, is_normalised=True)
    np.testing.assert_allclose(normalised, np.eye(12)[2], atol=1e-12)


def test_the_autocorrelation_is_pearsons_also_with_gaps():
    field = rain_values((20, 25)).astype(float)
    field[3:6, 4:9] = np.nan
    one, other = field[2:, :-3].ravel(), field[:-2, 3:].ravel()
    both = ~np.isnan(one + other)
    assert autocorrelation(field, 4)[4 + 2, 4 - 3] == pytest.approx(
        np.corrcoef(one[both], other[both])[0, 1]
    )


@pytest.mark.parametrize(
    ("major", "minor", "angle"), [(9, 3, 30), (6, 4, 120), (8, 2, 90), (4, 4, None)]
)
def test_the_ellipse_of_a_field_of_known_anisotropy(major, minor, angle):
    """Noise is filtered to have the correlation 0.5^((u/major)² + (v/minor)²)."""
    y, x = np.meshgrid(*[np.fft.fftfreq(512, 1 / 512)] * 2, indexing="ij")
    turn = np.deg2rad(angle or 0)
    u, v = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    power = scipy.fft.rfft2(0.5 ** ((u / major) ** 2 + (v / minor) ** 2)).real.clip(0)
    white = scipy.fft.rfft2(np.random.default_rng(0).normal(size=(512, 512)))
    ellipse = autocorrelation_ellipse(scipy.fft.irfft2(white * np.sqrt(power)))
    assert (ellipse.major, ellipse.minor) == pytest.approx((major, minor), rel=0.08)
    assert ellipse.size == pytest.approx(np.sqrt(major * minor), rel=0.05)
    if angle:
        assert ellipse.orientation == pytest.approx(angle, abs=4)
        assert ellipse.eccentricity == pytest.approx(np.sqrt(1 - minor**2 / major**2), abs=0.05)
        assert ellipse.linear_eccentricity == pytest.approx(np.sqrt(major**2 - minor**2), rel=0.12)


def test_a_dry_or_endless_field_has_no_ellipse():
    assert np.isnan(autocorrelation_ellipse(np.zeros((20, 20))).size)
    assert np.isnan(autocorrelation_ellipse(np.arange(400.0).reshape(20, 20)).size)
