"""What the commands write and print: failures, permissions, and consoles with few letters."""

import errno
import io
import os
import sys
from pathlib import Path

import pytest

from overdisp_core.errors import InputError
from overdisp_core.replication import runner
from overdisp_core.replication.files import check_writable, scratch, write_whole
from overdisp_core.replication.ledger import read_ledger
from overdisp_core.tools.assignment import batch
from overdisp_core.tools.cli import main
from overdisp_core.tools.publishing import book, browser
from overdisp_core.tools.report import analysis

COMMANDS = {
    "report": ["report", "counts.csv", "y ~ 1", "-o"],
    "run": ["run", "pumps", "--out"],
    "verify": ["verify", "pumps", "--json"],
    "book": ["book", "--pdf", "--out"],
    "assign": ["assign", "counts.csv", "--secret", "5be1d7a40c96f3e28b7d01c4a9f6", "-o"],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("counts.csv").write_text("y\n1\n4\n2\n9\n")


@pytest.fixture
def _no_work(monkeypatch):
    work = [(runner, "run_all"), (book, "execute"), (batch, "_run_class"), (analysis, "Analysis")]
    for module, name in work:
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("the work was begun"))
    monkeypatch.setattr(browser, "find_chromium", str)


@pytest.mark.usefixtures("_no_work")
@pytest.mark.parametrize("out", ["counts.csv/out", "n" * 300], ids=["in a file", "too long"])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_place_that_cannot_be_written_is_named_before_the_work(overdisp, command, out):
    status, _, err = overdisp(*COMMANDS[command], out)
    assert status == 2
    assert err.startswith(f"overdisp: {Path(out)}")
    assert "cannot be written" in err
    assert os.listdir() == ["counts.csv"]


@pytest.mark.usefixtures("_no_work")
@pytest.mark.parametrize(
    ("command", "taken"),
    [("report", "out"), ("verify", "out"), ("run", "out/pumps.ipynb"), ("book", "out/book.pdf")],
)
def test_a_folder_in_the_place_of_a_file_is_named_before_the_work(overdisp, command, taken):
    Path(taken).mkdir(parents=True)
    assert f"{Path(taken)} is a folder" in overdisp(*COMMANDS[command], "out")[2]


def test_the_check_leaves_nothing_behind():
    check_writable(Path("new/deep/page.html"))
    assert os.listdir() == ["counts.csv"]


def test_a_full_disk_is_reported_under_the_users_path(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(OSError, match="cannot be written") as caught, scratch(Path("out")) as work:
        write_whole(work / "book.pdf", b"")
    assert caught.value.filename == "out"
    assert os.listdir("out") == []


def test_a_failure_to_read_keeps_its_own_path():
    with pytest.raises(FileNotFoundError, match="absent"), scratch(Path("out")):
        Path("absent").read_text()


def test_drafts_have_the_permissions_of_any_new_folder():
    Path("plain").mkdir()
    with scratch(Path()) as draft:
        assert draft.stat().st_mode == Path("plain").stat().st_mode


@pytest.mark.slow
@pytest.mark.kernel
def test_a_path_prints_on_a_windows_code_page(monkeypatch):
    Path("mine.py").write_text("# %%\nx = 1\n")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["run", "mine.py", "--out", "結果"]) == 0
    assert b"Wrote \\u7d50\\u679c" in console.buffer.getvalue()
    assert Path("結果/mine.ipynb").is_file()


@pytest.mark.parametrize(
    ("command", "module", "extra"),
    [("run", "replication.runner", "notebooks"), ("book", "replication.files", "book")],
)
def test_a_missing_library_brings_only_the_extra_needed(
    overdisp, monkeypatch, command, module, extra
):
    monkeypatch.setitem(sys.modules, f"overdisp_core.{module}", None)
    assert f'pip install ".[{extra}]"' in overdisp(*COMMANDS[command], "out")[2]


def test_a_ledger_in_a_workbook_names_its_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    Path("ledger.xlsx").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match="pip install openpyxl"):
        read_ledger(Path("ledger.xlsx"))
