import numpy as np
import pytest
from scipy import stats

from harness.channel.impairments import phase_walk_rad, saturate, unbalance_iq, white_noise


def test_noise_is_white_circular_and_gaussian_far_into_its_tail():
    noise = white_noise(2_000_000, 3.0, np.random.default_rng(1)).astype(complex) / np.sqrt(3)
    assert stats.kstest(noise.imag[:100_000] * np.sqrt(2), "norm").pvalue > 1e-3
    assert (
        stats.binomtest(int(np.sum(np.abs(noise) ** 2 > 10)), len(noise), np.exp(-10)).pvalue > 1e-3
    )
    moments = [noise**2, np.abs(noise) ** 2 - 1, noise[1:] * noise[:-1].conj()]
    assert max(abs(moment.mean()) for moment in moments) < 5 / np.sqrt(len(noise))


def test_phase_noise_has_a_lorentzian_line_of_the_stated_width():
    carrier = np.exp(1j * phase_walk_rad(1_000_000, 1e-3, np.random.default_rng(1)))
    coherence = np.mean(carrier[200:] * carrier[:-200].conj())
    assert abs(coherence) == pytest.approx(np.exp(-np.pi * 1e-3 * 200), abs=0.03)


def test_iq_imbalance_gives_the_textbook_image_rejection():
    tone = np.exp(2j * np.pi * np.arange(64) * 5 / 64)
    spectrum = np.abs(np.fft.fft(unbalance_iq(tone, 1.0, 5.0))) ** 2
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    expected = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert spectrum[-5] / spectrum[5] == pytest.approx(expected, rel=1e-4)


def test_saturation_follows_rapps_curve_and_keeps_the_phase():
    np.testing.assert_allclose(
        saturate(np.array([0.01j, 2, -2000]), 2), [0.01j, 2 / 2**0.25, -2], rtol=1e-5
    )
