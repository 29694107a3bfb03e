"""The general pages of the manual, run as a reader would."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from harness.cli.main import app

ROOT = Path(__file__).parent.parent
NUMBER = r"(?<![\w/])[-+]?\d+\.\d+(?:e-\d+)?"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def output_of(*arguments):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_readme_shows_what_the_default_run_prints():
    shown, printed = (
        [float(number) for number in re.findall(NUMBER, text)]
        for text in (blocks("README.md", "text")[0], output_of("run"))
    )
    assert printed == pytest.approx(shown, rel=0.05, abs=0.05)


def test_the_commands_page():
    for line in "".join(blocks("docs/commands.md", "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert shutil.copy(*arguments) if program == "cp" else output_of(*arguments)


def test_the_profiles_page():
    Path("example.toml").write_text(blocks("docs/profiles.md", "toml")[0])
    assert "verdict: pass" in output_of("run", "example.toml")


def test_the_api_page():
    names = {}
    exec(blocks("docs/api.md", "python")[0], names)
    assert names["again"].source == "recording"


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
