"""The scores' edge cases and constants, against answers worked out from their definitions."""

import dask.array
import numpy as np
import pytest
import scipy.stats

from paper_repro.daust2024 import distributions
from paper_repro.jin2023 import shared
from rainscalegan.verification import fractions, pointwise, spectra, structure, summary
from tests.support import rain_values


def test_one_cell_is_enough_for_a_score():
    members, truth = np.array([1.0, 1.5]).reshape(2, 1, 1, 1), np.full((1, 1, 1), 2.0)
    assert pointwise.mae(members, truth) == 0.75
    assert pointwise.rank_histogram(members, truth).tolist() == [0, 0, 1]
    # The variance is 1/8, and the mean is 3/4 too low.
    assert pointwise.spread_skill(members, truth) == pytest.approx((1.5 / 8) ** 0.5 / 0.75)


def test_lsd_skips_rings_without_true_power_and_floors_those_without_predicted_power():
    distance = spectra.log_spectral_distance(np.array([0.1, 5, 0]), np.array([1.0, 0, 1]))
    assert distance == pytest.approx(np.sqrt((10**2 + 100**2) / 2))
    assert np.isnan(spectra.log_spectral_distance(np.ones(3), np.zeros(3)))


def test_normalised_spectra_count_equally_and_empty_ones_not_at_all():
    power = np.array([[[0.1, 0.3, 0], [0, 0, 0]], [[5, 0, 5], [0, 0, 0]]])
    np.testing.assert_allclose(spectra.normalised(power), [0.375, 0.375, 0.25])


@pytest.mark.parametrize("shape", [(12, 1, 1), (2, 12, 2, 3)])
def test_temporal_spectra_equal_numpys_transform(shape):
    fields = np.random.default_rng(0).normal(size=shape)
    power = np.abs(np.fft.fft(np.moveaxis(fields, -3, -1))[..., 1:7].reshape(-1, 6) / 12) ** 2
    np.testing.assert_allclose(spectra.temporal_spectrum(fields), power.mean(axis=0))
    np.testing.assert_allclose(
        spectra.temporal_spectrum(fields, is_normalised=True),
        (power / power.sum(axis=1, keepdims=True)).mean(axis=0),
    )
    assert summary.lsd_in_time(10 * fields, fields) == pytest.approx(20)


def test_fss_sums_are_of_fractions_and_count_a_value_at_the_threshold():
    truth, members = np.zeros((1, 3, 3)), np.zeros((2, 1, 3, 3))
    truth[0, 0], members[0, 0, 0, 0] = 2, 2
    # The truth's fraction is 3/9, and the members' are 1/9 and 0.
    sums = fractions.fss_sums(members, truth, thresholds=[2], windows=[3])
    np.testing.assert_allclose(sums.ravel(), np.array([4 + 9, 1 + 9 + 9]) / 81)


def test_the_mean_fss_uses_the_documented_thresholds_and_windows():
    member, truth = 3 * rain_values((2, 1, 130, 130))
    powers_of_two = [2**power for power in range(8)]

    def sums(**options):
        return fractions.fss_sums(member[None], truth, **options).tolist()

    assert sums() == sums(thresholds=[0.1, 1, 3, 5], windows=powers_of_two)
    assert sums(
        thresholds=fractions.SELECTION_THRESHOLDS, windows=fractions.SELECTION_WINDOWS
    ) == sums(thresholds=[0.1, 1, 3, 5, 8], windows=powers_of_two[:7])


def test_a_point_that_is_always_missing_has_no_statistics():
    fields = np.array([[[np.nan, 1.0]], [[np.nan, 3.0]]])
    maps = np.array(list(summary.statistic_maps(fields).values()))
    np.testing.assert_allclose(maps[:, 0].T, [[np.nan] * 4, [2, 1, 2.9, 2.98]])


@pytest.mark.parametrize(("count", "last"), [(5000, 0.999), (20, 0.9)])
def test_tail_shares_run_from_the_median_to_the_last_five_values(count, last):
    shares = structure.tail_shares(count)
    assert (shares[0], shares[-1]) == pytest.approx((0.5, last))
    assert np.ptp(np.diff(np.log(1 - shares))) < 1e-9


def test_density_equals_numpys_but_counts_cells_outside_the_bins():
    values, edges = np.array([0, 0, 0, 1.2, 1.7, 3, 7, 8, np.nan]), np.array([1.0, 2, 5, 10])
    expected = np.histogram(values[3:-1], edges, density=True)[0] * 5 / 8
    np.testing.assert_allclose(structure.density(values, edges), expected)


def test_a_value_rounded_just_below_the_threshold_is_wet():
    values = np.array([0, 0.0999, 0.09999999, 0.1, np.nan])
    assert structure.wet_fraction(values, 0.1) == 0.5


def test_jumps_are_measured_along_both_axes():
    field = np.add.outer([0.0, 1, 8, 9], [0.0, 2, 5, 7, 10, 12])[None]
    sums = structure.jump_sums(field, structure.cell_borders(field.shape, 2))
    assert structure.jump_ratio(sums) == pytest.approx((7 + 3) / (1 + 2))


def test_a_peak_is_wild_only_beyond_twice_the_true_one():
    truth = np.array([[[0.0, 3.0]]])
    members = np.stack([scale * truth for scale in (0.5, 1, 2, 2.1)])
    assert structure.wild_peak_share(members, truth) == 0.25


def test_skill_uses_every_value_that_both_sides_have():
    score, reference = np.array([1.0, 2, np.nan, 9]), np.array([4.0, 0, 9, np.nan])
    assert shared.skill(score, reference) == pytest.approx(1 - 3 / 4)


def test_spectrum_ratios_remove_each_fields_own_mean():
    truth = np.random.default_rng(0).normal(size=(3, 8, 8))
    truth[:, 0, 0] = np.nan
    offsets = np.array([0, 100, 300])[:, None, None]
    np.testing.assert_allclose(distributions.spectrum_ratios(truth + offsets, truth), 1)


def test_mutual_information_of_a_small_table():
    counts = np.array([[30, 10], [10, 10], [0, 60]])
    one, other = np.repeat(np.indices(counts.shape).reshape(2, -1), counts.ravel(), axis=1) * 1.0
    independent = np.outer(counts.sum(axis=1), counts.sum(axis=0))
    information = scipy.stats.entropy(counts.ravel(), independent.ravel())
    # Miller's correction, for 3 and 2 classes and 5 occupied pairs of classes.
    information += ((3 - 1) + (2 - 1) - (5 - 1)) / (2 * 120)
    score = distributions.normalised_mutual_information(np.r_[one, 1], np.r_[other, np.nan])
    assert score == pytest.approx(1 - np.exp(-2 * information))


def test_mutual_information_has_twelve_classes_and_is_never_negative():
    values = np.arange(144.0)
    score = distributions.normalised_mutual_information
    assert score(values, values) == pytest.approx(1 - np.exp(-2 * (np.log(12) + 11 / 288)))
    assert score(values // 12, values % 12) == 0


def test_the_selection_score_adds_five_per_cent_for_each_decibel():
    truth = rain_values((2, 8, 8)).astype(float)
    # Ten times the rain is 20 dB away, and its CRPS is nine times the mean rain.
    assert summary.selection_score(10 * truth[None], truth) == pytest.approx(2 * 9 * truth.mean())
    assert summary.selection_score(truth[None], 0 * truth) == pytest.approx(truth.mean())


def test_a_gap_on_either_side_or_both_is_a_gap_in_all():
    members, truth = np.ones((2, 1, 1, 4)), np.array([[[np.nan, 1, np.nan, 1]]])
    members[0, ..., 1:3] = np.nan
    for fields in summary.with_common_gaps(members, truth):
        assert (np.isnan(fields) == [True, True, True, False]).all()


def test_finding_the_gaps_of_lazy_arrays_reads_nothing():
    def unreadable(block):
        raise AssertionError("a block was read")

    lazy = dask.array.ones((2, 1, 1, 4)).map_blocks(unreadable, meta=np.empty((0,) * 4))
    assert all(map(dask.is_dask_collection, summary.with_common_gaps(lazy, lazy[0])))


def test_the_papers_metrics_of_doubled_rain():
    truth = rain_values((9, 8, 8)).astype(float)
    maps = {"mean": truth.mean(axis=0), "std": truth.std(axis=0)}
    maps |= {f"p{percent}": np.percentile(truth, percent, axis=0) for percent in (95, 99)}
    expected = {f"{name}_rmse": np.sqrt(np.mean(values**2)) for name, values in maps.items()}
    expected |= {"rmse": np.sqrt(np.mean(truth**2)), "lsd": 10 * np.log10(4)}
    assert summary.paper_metrics(2 * truth[None], truth) == pytest.approx(expected)
