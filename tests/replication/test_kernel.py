"""The private kernel."""

import os
import tempfile
from threading import Event

import pytest

from overdisp_core.replication.kernel import private_kernel
from overdisp_core.replication.notebooks import load
from overdisp_core.replication.runner import run_one


@pytest.mark.skipif(os.name != "posix", reason="sockets in the file system")
def test_a_sockets_path_is_measured_in_bytes(tmp_path_factory, monkeypatch):
    base = tmp_path_factory.mktemp("t")
    folder = base / ("é" * max(83 - len(str(base)), 20))
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with private_kernel(Event(), False) as manager:
        assert manager.transport == "tcp"


@pytest.mark.kernel
def test_no_progress_bar_reaches_a_notebook(tmp_path):
    (file := tmp_path / "bar.py").write_text("# %%\nimport tqdm\n_ = list(tqdm.trange(3))\n")
    assert run_one(load(file)).notebook.cells[0].outputs == []
