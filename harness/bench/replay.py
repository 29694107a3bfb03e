"""Scoring a recording, with the same analysis that a run applies to its captures."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from harness.bench.analysis import Analysis, analyse
from harness.bench.gsm import score_gsm
from harness.bench.outputs import open_outputs
from harness.bench.probe import Probe
from harness.bench.profile import Profile, overlay, read_profile, resolve_profile
from harness.bench.progress import Progress, silent
from harness.bench.replay_plan import Part, ReplayOptions, plan_replay
from harness.bench.scoreboard import RowSink, Scoreboard, fault_of
from harness.bench.sent import Sent
from harness.bench.threads import one_blas_thread
from harness.errors import InputError
from harness.receiver.chain import Receiver
from harness.recording.open import (
    Recording,
    clipped_share,
    likely_format,
    open_recording,
)
from harness.results.directory import prepare_directory
from harness.results.records import BurstRows, Fault, Result

MAX_CLIPPED_SHARE = 1e-3
_MAX_CLOCK_PPM = 400


def replay_recording(
    path: Path,
    options: ReplayOptions = ReplayOptions(),
    *,
    profile: str | Path | None = None,
    settings: Mapping[str, Any] = {},
    receiver: Receiver | None = None,
    out: Path | None = None,
    per_burst: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """`profile` and `settings` choose the receiver and the limits; the recording does the rest."""
    if options.waveform not in ("golay", "gsm"):
        raise InputError(f"The waveform {options.waveform!r} is unknown. Use golay or gsm.")
    rate_hz = options.sample_rate_hz
    with open_recording(path, format=options.format, sample_rate_hz=rate_hz) as recording:
        resolved = _replay_profile(recording, profile, settings)
        if not abs(options.offset_hz or 0) < recording.sample_rate_hz / 2:
            raise InputError("--offset-hz must be under half the recording's sample rate.")
        plan = None if options.waveform == "gsm" else plan_replay(recording, options)
        progress("Checking the recording", 0)
        recording.verify()
        if out and overwrite and out.resolve() == recording.path.resolve().parent:
            raise InputError(f"{out} holds the recording itself. Choose another --out.")
        directory = out and prepare_directory(out, overwrite=overwrite)
        with one_blas_thread(), open_outputs(directory, per_burst=per_burst) as outputs:
            if plan is None:
                offset_hz = options.offset_hz or 0.0
                result = score_gsm(
                    recording, offset_hz, resolved.limits, outputs.add_rows, progress
                )
            else:
                sent, parts = plan
                receiver = receiver or resolved.receiver.build()
                board = Scoreboard(sent, receiver, resolved.receiver.reference_bursts)
                result = _score(recording, board, parts, resolved, outputs.add_rows, progress)
                resolved = resolved.model_copy(
                    update={"waveform": sent.waveform, "seed": sent.seed}
                )
            result = result.model_copy(update={"warnings": recording.warnings + result.warnings})
            facts = {"recording": str(path), "radios": recording.fields.get("radios", {})}
            return outputs.finish(result, resolved, facts)


def _replay_profile(
    recording: Recording, profile: str | Path | None, settings: Mapping[str, Any]
) -> Profile:
    chosen = overlay(read_profile(profile) if profile else {}, settings, Path())
    if ignored := set(overlay({}, settings, Path())) - {"receiver", "limits"}:
        raise InputError(
            f"A replay takes only receiver and limits settings, not {', '.join(sorted(ignored))}: "
            "the rest is in the recording, or in its --sent file."
        )
    resolve_profile(chosen, {}, f"profile {profile}" if profile else "options")
    own = recording.fields.get("receiver")
    inherited = dict(own) if isinstance(own, dict) else {}
    if "name" in chosen.get("receiver", {}):
        inherited = {k: v for k, v in inherited.items() if k not in ("estimator", "equalizer")}
    tables = {
        "receiver": inherited | chosen.get("receiver", {}),
        "limits": chosen.get("limits", {}),
    }
    return Profile.parse(tables, str(recording.path))


def _score(
    recording: Recording,
    board: Scoreboard,
    parts: list[Part],
    profile: Profile,
    on_rows: RowSink,
    progress: Progress,
) -> Result:
    levels_db = {part.buffer.point: part.buffer.ebn0_db for part in parts}
    places = {point: place for place, point in enumerate(sorted(levels_db))}
    barren: list[tuple[Part, Fault]] = []

    def deliver(point: int, rows: BurstRows) -> None:
        on_rows(places[point], rows)
        progress("Analysing", rows.samples[-1] / recording.sample_count)

    for part in parts:
        point = part.buffer.point
        analysis = _analyse_wherever_it_lies(board, part, partial(deliver, point), len(parts) == 1)
        fault = _clipping(recording, part, analysis, board.sent) or fault_of(analysis)
        if fault and not analysis.tally.found:
            barren.append((part, fault))
        if fault:
            board.fail(point, fault)
        if not (fault and part.buffer.scored_once):  # as in the run, which would not score it
            board.add(part.buffer, analysis)
            for rows in analysis.rows:
                deliver(point, rows)
    if barren and len(barren) == len(parts):
        _explain_absence(recording, board.sent, *barren[0])
    progress("Simulating the reference", 1.0)
    result = board.result("recording", dict(sorted(levels_db.items())), profile.limits)
    for each in result.points:
        if each.bursts_found > 16 and abs(each.clock_ppm or 0) > _MAX_CLOCK_PPM:
            raise _wrong_rate(
                recording, recording.sample_rate_hz * (1 + (each.clock_ppm or 0) / 1e6)
            )
    return result


def _analyse_wherever_it_lies(
    board: Scoreboard, part: Part, deliver: Callable[[BurstRows], None], may_search: bool
) -> Analysis:
    sink = None if part.buffer.scored_once else deliver
    arguments = (board.sent, part.buffer, board.receiver, board.reference_bursts, sink)
    analysis = analyse(part.capture, *arguments)
    if analysis.tally.found or not (may_search or board.sent.source == "generated"):
        return analysis
    offset_hz = Probe(part.capture, board.sent, part.buffer).offset_hz()
    if offset_hz is None:
        return analysis
    return analyse(replace(part.capture, offset_hz=offset_hz), *arguments)


def _clipping(recording: Recording, part: Part, analysis: Analysis, sent: Sent) -> Fault | None:
    count = part.capture.raw.sample_count
    busy = analysis.tally.found * sent.waveform.period_samples * part.capture.step(sent.waveform)
    # Counted against the bursts, so that long silences do not dilute it.
    share = (
        clipped_share(recording, part.capture.first_sample, count) * count / (busy or count or 1)
    )
    if share <= MAX_CLIPPED_SHARE:
        return None
    message = f"{min(share, 1):.1%} of the samples are clipped. Record again with less gain."
    return Fault(kind="clipping", message=message)


def _explain_absence(recording: Recording, sent: Sent, part: Part, fault: Fault) -> None:
    """Raise the likeliest mistake in how the file was described, if there is one."""
    if likely := likely_format(recording):
        raise InputError(
            f"{recording.path} shows no bursts as {recording.format}, and its bytes look like "
            f"{likely}. The format is likely wrong: try --format {likely}."
        )
    probe = Probe(part.capture, sent, part.buffer)
    if fault.kind != "clipping" and (rate_hz := probe.sample_rate_hz()):
        raise _wrong_rate(recording, rate_hz)
    if probe.is_mirrored():
        raise InputError(f"{recording.path} has I and Q exchanged. Save it with I first.")
    if fault.kind == "wrong-bursts":
        raise InputError(
            f"{recording.path} holds bursts, but not those of seed {sent.seed}. The --sent file is "
            "the wrong one: give the one that was transmitted."
        )


def _wrong_rate(recording: Recording, rate_hz: float) -> InputError:
    return InputError(
        f"{recording.path}: the sample rate is likely wrong. The bursts fit {rate_hz:.6g} Hz, not "
        f"{recording.sample_rate_hz:.6g} Hz. Correct --sample-rate, or the file's own rate."
    )
