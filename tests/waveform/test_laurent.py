import numpy as np
import pytest

from harness import Cpm, InputError, laurent_pulses, pseudo_symbols


@pytest.mark.parametrize("pulse", ["gaussian", "rectangular", "raised-cosine"])
@pytest.mark.parametrize("length", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("index", [0.5, 0.25, 0.715, 1.4])
def test_the_pulses_sum_to_the_waveform(pulse, length, index):
    cpm = Cpm(pulse, length, modulation_index=index, samples_per_symbol=5)
    symbols = np.random.default_rng(length).choice([-1, 1], 80)
    pulses, impulses = laurent_pulses(cpm), np.zeros((2 ** (length - 1), 400), complex)
    impulses[:, ::5] = pseudo_symbols(cpm, symbols)
    total = sum(np.convolve(*each)[:400] for each in zip(impulses, pulses, strict=True))
    assert np.abs(total - cpm.modulate(symbols))[5 * length :].max() < 1e-10


def test_msk_has_one_half_sine():
    (pulse,) = laurent_pulses(Cpm("rectangular", 1))
    assert np.allclose(pulse, np.sin(np.pi * np.arange(8) / 8))


def test_the_first_gmsk_pulse_holds_over_99_percent():
    energies = np.sum(laurent_pulses(Cpm(samples_per_symbol=16)) ** 2, axis=1)
    assert energies[0] / energies.sum() == pytest.approx(0.9965, abs=1e-4)


@pytest.mark.parametrize("cpm", [Cpm(alphabet_size=4), Cpm(modulation_index=1)])
def test_refuses_what_has_no_decomposition(cpm):
    with pytest.raises(InputError, match="non-integer index"):
        laurent_pulses(cpm)
    with pytest.raises(InputError, match="non-integer index"):
        pseudo_symbols(cpm, [1, -1])


@pytest.mark.parametrize("symbols", [[0, 1, 1], [[1, -1], [1, 1]]])
def test_refuses_bits_and_batches(symbols):
    with pytest.raises(InputError, match="one sequence"):
        pseudo_symbols(Cpm(), symbols)
