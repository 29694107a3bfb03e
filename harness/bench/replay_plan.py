"""Working out what each stretch of a recording should hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from harness.arrays import SourceSlice
from harness.bench.analysis import Capture
from harness.bench.own_recordings import read_buffer, read_sent
from harness.bench.probe import MIN_SAMPLES_PER_SYMBOL
from harness.bench.sent import Buffer, Sent
from harness.errors import InputError
from harness.recording.open import Recording, Segment, read_sigmf_fields

_MAX_SAMPLES_PER_SYMBOL = 2000


@dataclass(frozen=True)
class ReplayOptions:
    """What a recording may not say for itself."""

    sent: Path | None = None
    format: str | None = None
    sample_rate_hz: float | None = None
    offset_hz: float | None = None
    waveform: str = "golay"


@dataclass(frozen=True)
class Part:
    capture: Capture
    buffer: Buffer


def plan_replay(recording: Recording, options: ReplayOptions) -> tuple[Sent, list[Part]]:
    """Pair each stretch of the recording with the buffer that was sent during it."""
    segments = [segment for segment in recording.segments if segment.count]
    if options.sent is None:
        sent = read_sent(recording.fields, recording.path)
        pairs = [(s, read_buffer(s.fields, recording.path), s.frequency_hz) for s in segments]
    else:
        fields, originals, rate_hz = read_sigmf_fields(options.sent)
        # The samples have been through other hands, so nothing is known of their channel.
        sent = read_sent(fields, options.sent).model_copy(update={"channel": None})
        if len(originals) == 1:
            originals *= len(segments)
        elif len(segments) == 1:
            segments = list(_cut_like(originals, recording.sample_rate_hz / rate_hz, segments[0]))
        elif len(segments) != len(originals):
            raise InputError(
                f"{options.sent} describes {len(originals)} buffers, and the recording holds "
                f"{len(segments)}. Give --sent the file that this recording was made from."
            )
        buffers = (read_buffer(each.fields, options.sent) for each in originals)
        pairs = [
            (segment, buffer.model_copy(update={"truth": None}), original.frequency_hz)
            for segment, buffer, original in zip(segments, buffers, originals, strict=True)
        ]
    samples_per_symbol = recording.sample_rate_hz / sent.waveform.symbol_rate_hz
    if not MIN_SAMPLES_PER_SYMBOL * 0.999 <= samples_per_symbol <= _MAX_SAMPLES_PER_SYMBOL:
        raise InputError(
            f"A sample rate of {recording.sample_rate_hz:g} Hz gives {samples_per_symbol:.3g} "
            f"samples a symbol, and {MIN_SAMPLES_PER_SYMBOL} to {_MAX_SAMPLES_PER_SYMBOL} are "
            "needed. Check --sample-rate, which is in Hz."
        )
    parts, replaced = [], {buffer.replaces for _, buffer, _ in pairs}
    for segment, buffer, sent_hz in pairs:
        if buffer.first_burst in replaced:
            continue
        retuned_hz = sent_hz - segment.frequency_hz if sent_hz and segment.frequency_hz else 0
        offset_hz = (
            buffer.offset_hz + retuned_hz if options.offset_hz is None else options.offset_hz
        )
        samples = SourceSlice(recording, segment.start, segment.count)
        parts.append(
            Part(Capture(samples, recording.sample_rate_hz, offset_hz, segment.start), buffer)
        )
    return sent, parts


def _cut_like(originals: tuple[Segment, ...], ratio: float, whole: Segment) -> Iterator[Segment]:
    """A run's capture, converted to a format with no segments, falls into the same buffers."""
    edges = [min(round(each.start * ratio), whole.count) for each in originals] + [whole.count]
    for start, stop in pairwise(edges):
        yield replace(whole, start=whole.start + start, count=stop - start)
