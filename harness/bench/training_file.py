"""A training given as a file."""

from pathlib import Path

from harness.textfile import read_text
from harness.waveform.training import NAMED


def training_from(text: str, folder: Path) -> str:
    """`text` itself, or the sequences in the file that it names."""
    if text in NAMED or len(text) > 200 or not (folder / text).is_file():
        return text
    return ",".join(read_text(folder / text, limit_bytes=1 << 16).split())
