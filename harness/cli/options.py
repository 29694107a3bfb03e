"""The options that commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from harness.errors import InputError

ProfileName = Annotated[
    str, Argument(metavar="[PROFILE]", help="A shipped profile's name, or a TOML file.")
]
Training = Annotated[
    str | None,
    Option(metavar="NAME", help="gcp1, gcp2, gsm, golay8 to golay256, +/- sequences, or a file."),
]
ReceiverName = Annotated[
    str | None, Option("--receiver", metavar="NAME", help="paper (the default) or iterative.")
]
Estimator = Annotated[
    str | None,
    Option(metavar="NAME", help="correlation, ls, ls-preamble, lmmse, fine or decided."),
]
Channel = Annotated[
    str | None,
    Option(metavar="NAME", help="paper, flat, TU, RA, HT, EQ, EPA, EVA, ETU, or a file of taps."),
]
Levels = Annotated[
    str | None, Option("--ebn0-db", metavar="DB", help="Eb/N0: 10, or 0,10,20, or 0:20:5.")
]
BurstCount = Annotated[int | None, Option("--bursts", metavar="N", help="Bursts for each point.")]
Seed = Annotated[int | None, Option(metavar="N", help="Fixes the payloads, channels and noise.")]
Uri = Annotated[
    str | None, Option("--uri", metavar="URI", help="The radio, as ip:HOST or usb:BUS.PORT.N.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Any profile setting; may be repeated."),
]
Out = Annotated[Path | None, Option(metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results in --out.")]
MaxBer = Annotated[float | None, Option(metavar="X", help="Fail above this BER.")]
MaxMse = Annotated[float | None, Option(metavar="X", help="Fail above this MSE.")]
MaxLoss = Annotated[
    float | None, Option(metavar="X", help="Fail above this loss against the reference.")
]
MaxMissed = Annotated[
    float | None, Option(metavar="X", help="Fail above this share (0 to 1) of bursts missed.")
]
Junit = Annotated[
    Path | None, Option(metavar="FILE", dir_okay=False, help="Write the verdicts as JUnit XML.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
PerBurst = Annotated[bool, Option("--per-burst", help="Print each burst too.")]
Workers = Annotated[int, Option(metavar="N", min=1, max=1024, help="Local processes to use.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]


def settings_from(assignments: list[str] | None, **options: Any) -> dict[str, Any]:
    """Profile settings from `--set` and from named options, which win."""
    settings: dict[str, Any] = {}
    for assignment in assignments or []:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, as in --set taps=8, not {assignment!r}.")
        try:
            settings[key] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            settings[key] = text  # a word, which TOML would want in quotes
    return settings | {key: value for key, value in options.items() if value is not None}
