import numpy as np
import pytest
import scipy.signal
import scipy.stats

from paper_repro.intervals import Events, independent_events, interval


def means(values, events):
    return np.array([[row[chosen].mean() for chosen in events.selections] for row in values])


def test_the_interval_of_a_mean_is_students():
    values = np.random.default_rng(0).normal(size=12)
    events = Events.of(list(np.arange(12)[:, None]), np.ones(12))
    expected = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert interval(events, means([values], events)) == pytest.approx([values.mean(), *expected])


def test_seeds_alone_give_welchs_interval():
    events = Events.of(list(np.arange(9)[:, None]), np.ones(9))
    own, rival = np.array([1.0, 1.4, 0.7]), np.array([2.0, 1.1, 3.0, 1.5])
    expected = scipy.stats.ttest_ind(own, rival, equal_var=False).confidence_interval()
    found = interval(events, *(np.tile(side[:, None], 10) for side in (own, rival)))
    assert found[1:] == pytest.approx(list(expected))


def test_fields_of_one_time_stay_together_and_persistence_lengthens_the_blocks():
    noise = np.random.default_rng(0).normal(size=200)
    hours = np.arange(200).repeat(3)
    fresh, lasting = (
        independent_events(hours, np.exp(scipy.signal.lfilter([0.3], [1, -memory], noise))[hours])
        for memory in (0, 0.95)
    )
    assert all(np.all(np.bincount(hours[group]) % 3 == 0) for group in fresh.groups)
    assert fresh.effective > 20
    assert lasting.effective < 6


def test_two_storms_are_two_events_however_long_the_dry_weather():
    rain = np.zeros(1000)
    rain[100:110] = rain[700:710] = 5
    assert independent_events(np.arange(1000), rain).effective == pytest.approx(2, abs=0.5)
    assert independent_events(np.arange(1000), rain * 0).effective == 0


def test_the_seasons_are_not_taken_for_persistence():
    days = np.arange(730)
    rain = np.random.default_rng(0).gamma(2, size=730) * (1 + 0.8 * np.sin(days * 2 * np.pi / 365))
    assert independent_events(days * 86400, rain).effective > 15
