import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness import InputError, pseudo_symbols
from harness.waveform.burst import Waveform
from harness.waveform.training import Training

waveforms = st.builds(
    Waveform,
    training=st.sampled_from(["gcp1", "gcp2", "gsm", "hp:uncoded", "golay8", "golay64"]),
    payload_bits=st.sampled_from([64, 100, 256]),
    samples_per_symbol=st.integers(2, 8),
    pulse_symbols=st.integers(1, 6),
    bt=st.floats(0.2, 1),
)
any_burst = given(waveforms, st.integers(0, 1000))


def burst_of(waveform, seed):
    return waveform.modulate(waveform.payloads(seed, [0]))[0]


@any_burst
def test_constant_envelope_and_continuous_phase(waveform, seed):
    burst = burst_of(waveform, seed)
    assert len(burst) == waveform.burst_samples
    assert np.abs(np.abs(burst) - 1).max() < 1e-6
    steps_rad = np.abs(np.angle(burst[1:] * burst[:-1].conj()))
    time = np.arange(waveform.pulse_symbols * waveform.samples_per_symbol + 1)
    rises = np.diff(waveform.cpm.phase_pulse(time / waveform.samples_per_symbol))
    fastest = rises.reshape(waveform.pulse_symbols, -1).sum(axis=0).max()  # in a run of +1
    assert steps_rad.max() <= np.pi * fastest + 1e-6


@any_burst
def test_the_prefix_is_cyclic_for_longer_than_the_channel(waveform, seed):
    burst, sps = burst_of(waveform, seed), waveform.samples_per_symbol
    prefix = np.arange(
        sps * (waveform.payload_start - waveform.taps - 5), sps * waveform.payload_start
    )
    assert np.abs(burst[prefix] - burst[prefix + sps * waveform.payload_bits]).max() < 1e-6


@any_burst
def test_each_bit_is_the_sign_of_one_pseudo_symbol(waveform, seed):
    payloads = waveform.payloads(seed, [0])
    weights = pseudo_symbols(waveform.cpm, waveform.symbols(payloads)[0])[0]
    places = waveform.payload_start + np.arange(waveform.payload_bits)
    assert np.allclose(weights[places], 1j ** (places % 4 + 1) * (1 - 2.0 * payloads[0]))


@any_burst
def test_blocks_start_from_the_zero_state_and_the_burst_ends_in_it(waveform, seed):
    symbols, length = waveform.symbols(waveform.payloads(seed, [0]))[0], waveform.training_length
    blocks = Training.parse(waveform.training).blocks()
    for start, block in zip(waveform.s2_starts, blocks, strict=True):
        assert np.array_equal(symbols[start - length : start + length], block)
    for end in [*(start - length for start in waveform.s2_starts), len(symbols)]:
        assert np.count_nonzero(symbols[:end] > 0) % 2 == 0
        assert np.all(symbols[end - waveform.pulse_symbols + 1 : end] == -1)


@settings(max_examples=30)
@given(st.sampled_from(["gcp1", "gcp2", "golay8", "golay256"]), st.integers(1, 6))
def test_s2_repeats_s1_once_the_tails_pulses_have_ended(training, pulse_symbols):
    waveform = Waveform(training=training, pulse_symbols=pulse_symbols)
    burst, period = burst_of(waveform, 1), 4 * waveform.training_length
    for start in waveform.s2_starts:
        later = 4 * start + np.arange(4 * pulse_symbols, period)
        assert np.abs(burst[later] - burst[later - period]).max() < 1e-6


def test_the_default_layout():
    waveform = Waveform()
    assert (waveform.s2_starts, len(waveform.preamble)) == ([19, 54], 3 * 3 + 4 * 16)


def test_a_payload_depends_on_its_seed_and_number_alone():
    payloads = Waveform().payloads(7, np.arange(400))
    assert np.array_equal(Waveform().payloads(7, [123])[0], payloads[123])
    assert np.mean(payloads != Waveform().payloads(8, np.arange(400))) == pytest.approx(
        0.5, abs=0.01
    )
    assert payloads.mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"taps": 17}, "cannot resolve 17 taps"),
        ({"training": "golay64", "taps": 64, "payload_bits": 128}, "4 x taps"),
    ],
)
def test_refuses(values, message):
    with pytest.raises(InputError, match=message):
        Waveform.parse(values, "test")
