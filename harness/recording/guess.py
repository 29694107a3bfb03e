"""Tell which raw format a file's bytes are in, by which reading of them compresses best."""

import math

import numpy as np
from numpy.typing import NDArray

from harness.recording.names import RAW_FORMATS
from harness.recording.samples import ByteRange, SampleType

_PROBES, _PROBE_BYTES, _ROW_BYTES = 64, 8192, 512
_CLEAR_SAVING = 0.03  # of the file's size


def likelier_raw_format(content: ByteRange, assumed: SampleType | None = None) -> str | None:
    """The raw format that explains the bytes clearly better than `assumed`, if any does."""
    stride = max(_PROBE_BYTES, content.size_bytes // _PROBES // _ROW_BYTES * _ROW_BYTES)
    probed = b"".join(content.read(at, _PROBE_BYTES) for at in range(0, content.size_bytes, stride))
    rows = np.frombuffer(probed, np.uint8, len(probed) // _ROW_BYTES * _ROW_BYTES)
    rows = rows.reshape(-1, _ROW_BYTES)
    # Silence fits every format, and a float's zero may have either sign.
    rows = rows[((rows[:, 16:] ^ rows[:, :-16]) & 0x7F).any(axis=1)]
    if len(rows) < 4:
        return None
    sizes = {
        name: _compressed_share(rows, candidate)
        for name in RAW_FORMATS
        if (candidate := SampleType.named(name))
    }
    best = min(sizes, key=sizes.__getitem__)
    to_beat = min(1, _compressed_share(rows, assumed)) if assumed else 1
    return best if sizes[best] < to_beat - _CLEAR_SAVING else None


def _compressed_share(rows: NDArray[np.uint8], sample_type: SampleType) -> float:
    """The share of its bits that each value needs as Gaussian noise around a linear prediction."""
    with np.errstate(all="ignore"):
        stored = sample_type.decode(rows.ravel()).reshape(len(rows), -1)
        values = stored.astype(np.float64)
        samples = values.view(np.complex128)
        power = np.mean(np.abs(samples) ** 2, axis=1, keepdims=True)
        lag_one = np.mean(samples[:, 1:] * samples[:, :-1].conj(), axis=1, keepdims=True)
        deviation = np.sqrt(np.maximum(power - np.abs(lag_one) ** 2 / power, 1e-4 * power) / 2)
        # Low bits that are never set cost nothing: counts may be shifted up, or kept as floats.
        words = rows.view(sample_type.dtype.str.replace("f", "u"))
        used_bits = int(np.bitwise_or.reduce(words, axis=None))
        resolution = np.spacing(np.abs(stored)) if sample_type.kind == "f" else 1
        step = np.float64(used_bits & -used_bits) * resolution
        bits = np.log2(math.sqrt(2 * math.pi * math.e) * deviation / step)
    bits = np.clip(np.nan_to_num(bits, nan=sample_type.bits), 0, sample_type.bits + 1)
    return float(bits.mean()) / sample_type.bits
