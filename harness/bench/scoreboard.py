"""Gathering the analyses of a measurement's buffers into its result."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from harness.bench.analysis import Analysis
from harness.bench.channels import window_warnings
from harness.bench.gate import judged, overall
from harness.bench.sent import Buffer, Sent
from harness.bench.summary import MAX_MEASURABLE_DB, summarize
from harness.bench.tally import Tally
from harness.metrics.verdict import Limits
from harness.receiver.chain import Receiver, stage_names
from harness.results.records import BurstRows, Fault, Point, Result, Source

RowSink = Callable[[int, BurstRows], None]
"""Takes a point's number and a batch of its bursts."""

_POOR_FIT_DB = -15
_LEAST_LIKENESS = 0.98


def fault_of(analysis: Analysis) -> Fault | None:
    """What, if anything, spoiled a buffer."""
    if analysis.damage:
        return Fault(kind="dropped-samples", message=analysis.damage)
    if analysis.tally.found:
        return None
    if analysis.strangers:
        message = (
            f"{analysis.strangers} bursts were found, but they are not those sent in this buffer. "
            "Check that no other transmitter is on, that both ends use the same seed, and that "
            "the carrier offset is within 0.14 of the symbol rate."
        )
        return Fault(kind="wrong-bursts", message=message)
    message = "No burst was found. Check the wiring and the frequency, or raise Eb/N0."
    return Fault(kind="no-signal", message=message)


class Scoreboard:
    def __init__(self, sent: Sent, receiver: Receiver, reference_bursts: int) -> None:
        self.sent, self.receiver, self.reference_bursts = sent, receiver, reference_bursts
        self.faults: list[Fault] = []
        self.warnings = window_warnings(sent.channel, sent.waveform) if sent.channel else []
        self._tallies: dict[int, Tally] = {}
        self._faulted: set[int] = set()
        self._odd = Counter[str]()

    def add(self, buffer: Buffer, analysis: Analysis) -> None:
        self._tallies.setdefault(buffer.point, Tally(self.reference_bursts)).merge(analysis.tally)
        self._odd.update(misfits=analysis.misfits, strangers=analysis.strangers)

    def found(self, point: int) -> int:
        return self._tallies[point].found if point in self._tallies else 0

    def fail(self, point: int, fault: Fault) -> None:
        self._faulted.add(point)
        if all(fault.kind != earlier.kind for earlier in self.faults):
            self.faults.append(fault)

    def result(
        self, source: Source, levels_db: Mapping[int, float | None], limits: Limits
    ) -> Result:
        """`levels_db` has the Eb/N0 of each point that was planned."""
        points = [judged(self._point(*each), limits) for each in levels_db.items()]
        warnings = self.warnings + self._oddities()
        for point in points:
            warnings += self._point_warnings(point)
        return Result(
            source=source,
            recorded_from=self.sent.source if source == "recording" else None,
            verdict=overall(points, self.faults),
            receiver=stage_names(self.receiver),
            faults=self.faults,
            warnings=list(dict.fromkeys(warnings)),
            points=points,
        )

    def _point(self, number: int, ebn0_db: float | None) -> Point:
        if number not in self._tallies:
            return Point(status="fault" if number in self._faulted else "not run", ebn0_db=ebn0_db)
        point = summarize(self.sent, self._tallies[number], self.receiver, ebn0_db)
        return point.model_copy(update={"status": "fault"}) if number in self._faulted else point

    def _oddities(self) -> list[str]:
        texts = {
            "misfits": "Some bursts fit their payloads far worse than the rest: interference, "
            "strong phase noise or damage.",
            "strangers": f"{self._odd['strangers']} bursts were not among those sent, and were "
            "not scored.",
        }
        return [texts[name] for name, count in self._odd.items() if count]

    def _point_warnings(self, point: Point) -> list[str]:
        warnings = []
        if point.status == "measured" and point.bursts_found < 0.9 * (point.bursts_sent or 0):
            warnings.append("Over a tenth of a point's bursts were missed, and are not in its BER.")
        if (point.fit_residual_db or -np.inf) > _POOR_FIT_DB:
            warnings.append(
                f"The {self.sent.waveform.taps} taps fit the signal poorly. The channel may be "
                "longer than the tap window, or change during a burst."
            )
        if (point.ebn0_measured_db or 0) > MAX_MEASURABLE_DB:
            warnings.append(
                f"Above {MAX_MEASURABLE_DB} dB the measured Eb/N0 may read low, so it has no loss."
            )
        elif point.loss_db is None and point.mse_interval and point.mse_interval[0]:
            warnings.append(
                "A point has no loss, because its reference lies on an error floor where more "
                "Eb/N0 does not help. For paths between taps, try --receiver iterative."
            )
        channel = self.sent.channel
        if channel and not self.sent.channel_applied and point.sounding:
            cycles = np.array(point.sounding.frequencies_hz) * point.sounding.tap_spacing_s
            draw = channel.draw(self.sent.seed, np.arange(1024))
            steering = np.exp(-2j * np.pi * np.outer(draw.delays_symbols, cycles))
            declared = np.sqrt(np.mean(np.abs(draw.gains(0) @ steering) ** 2, axis=0))
            decibels = np.array(point.sounding.frequency_response_db, float)
            measured = np.nan_to_num(10 ** (decibels / 20))
            if declared @ measured < _LEAST_LIKENESS * np.linalg.norm(declared) * np.linalg.norm(
                measured
            ):
                warnings.append(
                    "The measured frequency response is not that of the declared [channel]. "
                    "Check the channel emulator's settings."
                )
        return warnings
