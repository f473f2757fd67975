"""Finding a browser where Windows and macOS install one."""

import sys

import pytest

from overdisp_core.errors import InputError
from overdisp_core.tools.publishing import browser


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """A machine with no browser, whose every folder is a subfolder named after its variable."""
    monkeypatch.delenv("CHROMIUM", raising=False)
    for variable in ("PATH", "HOME", "PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    folders = [str(tmp_path) + f if f.startswith("/") else f for f in browser._MAC_FOLDERS]
    monkeypatch.setattr(browser, "_MAC_FOLDERS", folders)
    return tmp_path


@pytest.mark.skipif(sys.platform == "win32", reason="the programs are made by Unix permissions")
@pytest.mark.parametrize(
    "place",
    [
        "PROGRAMFILES/Google/Chrome/Application/chrome.exe",
        "LOCALAPPDATA/Google/Chrome/Application/chrome.exe",
        "PROGRAMFILES(X86)/Microsoft/Edge/Application/msedge.exe",
        "Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
        "HOME/Applications/Microsoft Edge.app/Contents/MacOS/Microsoft Edge",
        "PATH/microsoft-edge",
    ],
)
def test_an_installed_browser_is_found(disk, place, monkeypatch):
    with pytest.raises(InputError, match="set CHROMIUM"):
        browser.find_chromium()
    (disk / place).parent.mkdir(parents=True)
    (disk / place).touch(mode=0o755)
    assert browser.find_chromium() == str(disk / place)
    monkeypatch.setenv("CHROMIUM", str(disk / "absent"))
    with pytest.raises(InputError):
        browser.find_chromium()
