import numpy as np
import pytest

from harness import InputError, aperiodic_correlation, laurent_pulses, periodic_correlation
from harness.waveform.burst import Waveform
from harness.waveform.correlation import ideal_correlation, peak_sidelobe

FIRST, SECOND = np.random.default_rng(1).normal(size=(2, 7, 2)) @ [1, 1j]


def test_periodic_follows_its_definition():
    sums = [sum(FIRST[n] * SECOND[(n + k) % 7].conj() for n in range(7)) for k in range(7)]
    assert np.allclose(periodic_correlation(FIRST, SECOND), sums)


def test_aperiodic_follows_its_definition():
    sums = [
        sum(FIRST[n] * SECOND[n + k].conj() for n in range(7) if 0 <= n + k < 7)
        for k in range(-6, 7)
    ]
    assert np.allclose(aperiodic_correlation(FIRST, SECOND), sums)


def test_periodic_refuses_unequal_lengths():
    with pytest.raises(InputError, match="one length"):
        periodic_correlation([1], [1, -1])


@pytest.mark.parametrize("training", ["gcp1", "golay64"])
def test_a_pair_correlates_like_one_laurent_pulse(training):
    """The paper's theorem, which is exact but for the weaker pulses."""
    waveform = Waveform(training=training)
    measured, pulse = ideal_correlation(waveform), np.zeros(4 * waveform.training_length)
    pulse[:16] = laurent_pulses(waveform.cpm)[0]
    theory = periodic_correlation(pulse, pulse)
    assert np.abs(measured / measured[0] - theory / theory[0])[17:-16].max() < 2e-3


def test_a_short_training_has_no_sidelobe_range():
    waveform = Waveform(training="golay8")
    assert peak_sidelobe(waveform, ideal_correlation(waveform)) is None
