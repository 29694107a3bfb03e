import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from harness import InputError
from harness.results.reader import open_run
from harness.results.records import Point
from harness.results.store import Store
from tests.results.stores import AWKWARD_TEXTS, fingerprint, store_points

DIE_IN_A_TRANSACTION = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1])
database.execute("PRAGMA cache_size = 1")
database.execute("UPDATE points SET document = zeroblob(50000)")
os._exit(0)
"""


@pytest.fixture
def copy(campaign_folder, tmp_path):
    return shutil.copytree(campaign_folder, tmp_path / "copy")


def execute(folder, statement):
    with closing(sqlite3.connect(folder / "results.sqlite")) as database, database:
        return database.execute(statement).fetchall()


def test_a_run_reads_back_as_it_was_returned(result, run_folder):
    with open_run(run_folder / "results.sqlite") as run:
        assert [point for _, point in run.walk()] == result.points
        assert run.verdict == result.verdict == "fail"
        batches = [(n, rows) for n in run.points for rows in run.bursts(n, batch=7)]
    bursts = [burst for number, rows in batches for burst in rows.records(number)]
    assert [b.model_dump(exclude={"taps"}) for b in bursts] == [
        b.model_dump(exclude={"taps"}) for b in result.bursts
    ]


def test_text_stays_text_in_the_database(campaign_folder):
    rows = execute(campaign_folder, "SELECT json_extract(document, '$.visit.site') FROM points")
    assert list(dict.fromkeys(site for (site,) in rows)) == AWKWARD_TEXTS


def test_a_hot_journal_is_read_past_and_left_alone(command, campaign_folder, copy):
    subprocess.run(
        [sys.executable, "-c", DIE_IN_A_TRANSACTION, copy / "results.sqlite"], check=True
    )
    before = fingerprint(copy)
    assert "results.sqlite-journal" in before
    assert before["results.sqlite"] != fingerprint(campaign_folder)["results.sqlite"]
    assert command("export", copy) == command("export", campaign_folder)
    command("report", copy)
    command("compare", copy, copy)
    assert fingerprint(copy) == before


def test_a_reader_sees_only_commits_and_holds_no_lock_between_pages(tmp_path):
    folder = store_points(tmp_path / "live", [Point(status="not run")] * 600, plan={})
    with closing(Store(folder / "results.sqlite")) as writer:
        writer.put_point(0, Point(verdict="pass"))
        with open_run(folder) as run:
            walk = run.walk()
            assert next(walk)[1].status == "not run"
            writer.put_point(599, Point(verdict="pass"))
            writer.commit()
            assert dict(walk)[599].status == "measured"
            assert run.verdict == "inconclusive"


def cut_short(folder):
    path = folder / "results.sqlite"
    path.write_bytes(path.read_bytes()[:20000])


@pytest.mark.parametrize("name", ["report", "export", "compare"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (shutil.rmtree, "no folder"),
        (lambda folder: (folder / "results.sqlite").unlink(), "not a results folder"),
        (lambda folder: (folder / "results.sqlite").write_bytes(b""), "holds no results"),
        (lambda folder: (folder / "results.sqlite").write_text("words " * 99), "is damaged"),
        (cut_short, "is damaged"),
        (lambda folder: execute(folder, "UPDATE points SET document = '{'"), "is damaged"),
        (lambda folder: execute(folder, "UPDATE points SET document = '[]'"), "is damaged"),
        (lambda folder: execute(folder, "DELETE FROM run"), "holds no results"),
        (lambda folder: execute(folder, "PRAGMA user_version = 2"), "version 2.*Upgrade"),
        (lambda f: execute(f, "UPDATE run SET value = 2 WHERE key = 'format'"), "Upgrade"),
    ],
)
def test_what_cannot_be_read_is_named(command, copy, name, spoil, message):
    spoil(copy)
    with pytest.raises(InputError, match=message):
        command(name, *[copy] * (2 if name == "compare" else 1))


def test_a_folder_of_runs_points_to_one(copy):
    with pytest.raises(InputError, match=r"such as .*copy"), open_run(copy.parent):
        pass
