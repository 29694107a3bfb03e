import csv

import numpy as np
import pytest
from scipy import special, stats

from harness.channel.apply import apply_channel
from harness.channel.multipath import Multipath
from harness.channel.standard import STANDARD_PROFILES

BURSTS = np.arange(20_000)


def test_the_papers_paths_are_independent_rayleigh_of_equal_power():
    gains = Multipath.uniform(16).draw(1, BURSTS).gains(0)
    covariance = gains.T @ gains.conj() / len(gains)
    assert np.abs(16 * covariance - np.eye(16)).max() < 4.5 / np.sqrt(len(gains))
    assert stats.kstest(16 * np.sum(np.abs(gains) ** 2, axis=1), "gamma", (16,)).pvalue > 1e-3


def test_a_draw_does_not_depend_on_the_other_bursts_drawn():
    channel = Multipath.standard("RA6_1", 1e6)
    np.testing.assert_array_equal(channel.draw(1, [7]).rays[0], channel.draw(1, BURSTS).rays[7])


def test_standard_profiles_match_the_published_tables(outside_data):
    with (outside_data / "channels" / "standard_profiles.csv").open() as file:
        published = [
            (r["profile"], float(r["delay_us"]), float(r["power_db"])) for r in csv.DictReader(file)
        ]
    ours = [
        (name, *path)
        for name, table in STANDARD_PROFILES.items()
        for path in zip(*table, strict=True)
    ]
    assert ours == published


@pytest.mark.parametrize(("name", "spread_ns"), [("EPA", 43), ("EVA", 357), ("ETU", 991)])
def test_lte_profiles_have_their_published_delay_spread(name, spread_ns):
    draw = Multipath.standard(name, 1e6).draw(1, BURSTS)
    powers = np.mean(np.abs(draw.gains(0)) ** 2, axis=0)
    assert powers.sum() == pytest.approx(1, abs=0.02)
    spread = np.sqrt(np.cov(draw.delays_symbols, aweights=powers, ddof=0))
    assert 1000 * spread == pytest.approx(spread_ns, rel=0.02)


def test_the_first_rural_path_is_rician():
    channel = Multipath.standard("RA6_1", 1e6)
    sigma = np.sqrt(channel.powers[0] * (1 - 0.91**2) / 2)
    rice = stats.rice(np.sqrt(channel.powers[0]) * 0.91 / sigma, scale=sigma)
    assert stats.kstest(np.abs(channel.draw(1, BURSTS).gains(0)[:, 0]), rice.cdf).pvalue > 1e-3


@pytest.mark.parametrize("cycles", [0, 0.2, 0.383, 0.61, 2])
def test_doppler_gives_jakes_correlation(cycles):
    channel = Multipath(delays_symbols=[0], powers=[1], doppler_cycles_per_symbol=0.005)
    draw = channel.draw(1, BURSTS)
    correlation = np.mean(draw.gains(10 + cycles / 0.005) * draw.gains(10).conj())
    assert abs(correlation - special.j0(2 * np.pi * cycles)) < 4 / np.sqrt(len(BURSTS))


@pytest.mark.parametrize("doppler", [0, 0.003])
@pytest.mark.parametrize("delays", [(0, 1, 15), (0.13, 2.6, 7.77)])
def test_applying_a_channel_equals_the_plain_sum_of_delayed_copies(delays, doppler):
    def pulse(time):  # smooth, so it has an exact value between samples
        return np.exp(-(((time - 200) / 40) ** 2) + 0.3j * time)

    channel = Multipath(delays_symbols=delays, powers=(1, 1, 1), doppler_cycles_per_symbol=doppler)
    draw, starts = channel.draw(1, [0, 1]), np.array([-150, 300])
    bursts = np.tile(pulse(np.arange(400)).astype(np.complex64), (2, 1))
    expected = np.zeros(550, complex)
    for burst, start in enumerate(starts):
        for n in range(550):
            copies = pulse(n - start - 4 * np.array(delays))
            expected[n] += draw.gains((n - start) / 4)[burst] @ copies
    np.testing.assert_allclose(apply_channel(bursts, draw, 4, starts, 550), expected, atol=3e-3)
