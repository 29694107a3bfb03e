"""Sending and capturing a profile's points, with each buffer analysed while the next is taken."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from harness.arrays import ArraySource
from harness.bench.analysis import Analysis, Capture, analyse
from harness.bench.link import Link, open_link
from harness.bench.own_recordings import buffer_fields, create_recording
from harness.bench.profile import Profile
from harness.bench.progress import Progress, silent
from harness.bench.scoreboard import RowSink, Scoreboard, fault_of
from harness.bench.sent import Buffer, Sent
from harness.errors import BenchFault
from harness.receiver.chain import Receiver
from harness.recording.writer import SigmfWriter
from harness.results.records import Fault, Result

_BACKLOG = 2  # buffers waiting for analysis


@dataclass(frozen=True)
class _Request:
    point: int
    ebn0_db: float | None
    bursts: int
    attempt: int = 0
    replaces: int | None = None


def measure(
    profile: Profile,
    capture_path: Path,
    receiver: Receiver,
    on_rows: RowSink,
    progress: Progress = silent,
) -> tuple[Result, dict[str, Any]]:
    """The result, and the radios' description. The capture keeps whatever was taken."""
    board: Scoreboard | None = None
    radios: dict[str, Any] = {}
    try:
        with open_link(profile) as link:
            board = Scoreboard(link.sent, receiver, profile.receiver.reference_bursts)
            radios = link.describe()
            writer = create_recording(
                capture_path,
                link.sent,
                receiver=profile.receiver,
                converter_bits=link.converter_bits,
                radios=radios,
            )
            try:
                with ThreadPoolExecutor(1) as analyst:
                    _Session(profile, link, writer, board, analyst, on_rows, progress).run()
            finally:
                writer.close()
    except BenchFault as fault:  # from opening or closing the radio
        if board is None:
            virtual = profile.radio and profile.radio.virtual
            sent = Sent(
                source="virtual-pluto" if virtual else "pluto",
                waveform=profile.waveform,
                seed=profile.seed,
            )
            board = Scoreboard(sent, receiver, profile.receiver.reference_bursts)
        board.faults.append(Fault(kind=fault.kind, message=fault.message))
    progress("Simulating the reference", 1.0)
    assert board.sent.source != "generated"
    return board.result(
        board.sent.source, dict(enumerate(profile.levels_db)), profile.limits
    ), radios


class _Session:
    def __init__(
        self,
        profile: Profile,
        link: Link,
        writer: SigmfWriter,
        board: Scoreboard,
        analyst: ThreadPoolExecutor,
        on_rows: RowSink,
        progress: Progress,
    ) -> None:
        self._link, self._writer, self._board, self._analyst = link, writer, board, analyst
        self._on_rows, self._progress = on_rows, progress
        pieces = -(-profile.bursts // link.most_bursts)
        sizes = np.diff(np.linspace(0, profile.bursts, pieces + 1).round().astype(int)).tolist()
        levels = enumerate(profile.levels_db)
        self._requests = deque(_Request(n, level, size) for n, level in levels for size in sizes)
        self._total = len(self._requests)
        self._waiting: deque[tuple[_Request, Buffer, Future[Analysis]]] = deque()
        # Every capture gets bursts of its own, so none from an earlier buffer can pass as new.
        stride = max(sizes) * (2 if link.converter_bits else 1)
        self._first_bursts = count(0, stride)

    def run(self) -> None:
        while self._requests or self._waiting:
            if self._requests and len(self._waiting) < _BACKLOG:
                self._capture(self._requests.popleft())
            else:
                self._collect(*self._waiting.popleft())

    def _capture(self, request: _Request) -> None:
        level = "" if request.ebn0_db is None else f" at {request.ebn0_db:g} dB"
        self._progress(f"Capturing{level}", 1 - (len(self._requests) + 1) / (self._total + 1))
        wanted = Buffer(
            point=request.point,
            ebn0_db=request.ebn0_db,
            first_burst=next(self._first_bursts),
            slots=request.bursts,
            replaces=request.replaces,
        )
        try:
            captured = self._link.capture(wanted)
        except BenchFault as fault:
            self._retry(request, Fault(kind=fault.kind, message=fault.message), request.replaces)
            return
        buffer, board = captured.buffer, self._board
        taken = datetime.now(UTC) if self._link.converter_bits else None
        first = self._writer.start_segment(buffer_fields(buffer), captured.frequency_hz, taken)
        self._writer.write(captured.samples)
        rate_hz = board.sent.waveform.sample_rate_hz
        capture = Capture(ArraySource(captured.samples), rate_hz, buffer.offset_hz, first)
        job = self._analyst.submit(
            analyse, capture, board.sent, buffer, board.receiver, board.reference_bursts
        )
        self._waiting.append((request, buffer, job))

    def _collect(self, request: _Request, buffer: Buffer, job: Future[Analysis]) -> None:
        analysis = job.result()
        fault = fault_of(analysis)
        if fault and buffer.scored_once:
            self._retry(request, fault, buffer.first_burst)
            return
        self._board.add(buffer, analysis)
        if fault:
            self._board.fail(request.point, fault)
        for rows in analysis.rows:
            self._on_rows(request.point, rows)
            self._writer.annotate_bursts(rows.samples, self._board.sent.waveform.burst_samples)

    def _retry(self, request: _Request, fault: Fault, replaces: int | None) -> None:
        """Try a spoiled buffer again, or stop the run and keep what it has measured."""
        if request.attempt < self._link.retries and not self._board.faults:
            self._board.warnings.append(f"A buffer was taken again after a fault ({fault.kind}).")
            again = replace(request, attempt=request.attempt + 1, replaces=replaces)
            self._requests.appendleft(again)
        else:
            self._board.fail(request.point, fault)
            self._requests.clear()
