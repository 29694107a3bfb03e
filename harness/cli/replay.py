from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harness.cli import options


def replay(
    recording: Annotated[Path, Argument(metavar="RECORDING", help="A recording.")],
    sent: Annotated[
        Path | None, Option(metavar="FILE.sigmf-meta", help="The file from generate that was sent.")
    ] = None,
    format: Annotated[
        str | None, Option(metavar="NAME", help="For a raw file: cf32, ci16, ci8, cu8 and others.")
    ] = None,
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="For a file that does not hold it.")
    ] = None,
    offset_hz: Annotated[
        float | None, Option(metavar="HZ", help="How far above the centre the signal lies.")
    ] = None,
    waveform: Annotated[str, Option(metavar="NAME", help="golay or gsm.")] = "golay",
    profile: Annotated[
        str | None, Option(metavar="FILE", help="Take the receiver and limits from a profile.")
    ] = None,
    receiver: options.ReceiverName = None,
    estimator: options.Estimator = None,
    assignments: options.Set = None,
    max_ber: options.MaxBer = None,
    max_mse: options.MaxMse = None,
    max_loss_db: options.MaxLoss = None,
    max_missed: options.MaxMissed = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    junit: options.Junit = None,
    as_json: options.Json = False,
    per_burst: options.PerBurst = False,
) -> None:
    """Analyse a recording."""
    from harness.bench.replay import replay_recording
    from harness.bench.replay_plan import ReplayOptions
    from harness.cli.terminal import conclude, progress_bar

    settings = options.settings_from(
        assignments,
        receiver=receiver,
        estimator=estimator,
        max_ber=max_ber,
        max_mse=max_mse,
        max_loss_db=max_loss_db,
        max_missed=max_missed,
    )
    with progress_bar() as progress:
        result = replay_recording(
            recording,
            ReplayOptions(sent, format, sample_rate, offset_hz, waveform),
            profile=profile,
            settings=settings,
            out=out,
            per_burst=per_burst,
            overwrite=overwrite,
            progress=progress,
        )
    conclude(result, as_json=as_json, junit=junit, name=str(recording))
