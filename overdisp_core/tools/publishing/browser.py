"""Opening a built site in headless Chromium."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from overdisp_core.errors import InputError
from overdisp_core.replication.files import replace_folder, scratch

DESKTOP, PHONE = 1280, 390
_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome", "microsoft-edge", "msedge")
_WINDOWS_FOLDERS = ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA")
_WINDOWS_PROGRAMS = (
    "Google/Chrome/Application/chrome.exe",
    "Microsoft/Edge/Application/msedge.exe",
    "Chromium/Application/chrome.exe",
)
_MAC_FOLDERS = ("/Applications", "~/Applications")
_MAC_PROGRAMS = ("Google Chrome", "Microsoft Edge", "Chromium")
_SCREEN_HEIGHT = 1600
_PATIENCE = 300_000  # milliseconds, in which the whole book loads as one page

_SETTLE = """async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
}"""
_UNFOLD = """() => {
    document.querySelectorAll('article details:not(.published)').forEach(d => d.open = true);
    document.querySelectorAll('.toggle-hidden').forEach(e => e.classList.remove('toggle-hidden'));
}"""


def find_chromium() -> str:
    """The browser named by the variable CHROMIUM, one on the PATH, or an installed one."""
    names = [os.environ["CHROMIUM"]] if "CHROMIUM" in os.environ else [*_NAMES, *_installed()]
    for name in names:
        if path := shutil.which(name):
            return path
    raise InputError("found no Chrome, Edge or Chromium; install one, or set CHROMIUM to its path")


def _installed() -> Iterator[str]:
    """Where Windows and macOS put browsers, which is not on the PATH."""
    for program in _WINDOWS_PROGRAMS:
        for folder in filter(None, map(os.environ.get, _WINDOWS_FOLDERS)):
            yield os.path.join(folder, program)
    for name in _MAC_PROGRAMS:
        for folder in _MAC_FOLDERS:
            yield os.path.expanduser(f"{folder}/{name}.app/Contents/MacOS/{name}")


@contextmanager
def chromium() -> Iterator[Browser]:
    """A headless browser, closed on leaving."""
    path = find_chromium()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        try:
            yield browser
        finally:
            browser.close()


def visit(page: Page, file: Path) -> None:
    """Open a file, wait for its mathematics, and unfold its code and solutions."""
    page.goto(file.resolve().as_uri(), timeout=_PATIENCE)
    page.evaluate(_SETTLE)
    page.evaluate(_UNFOLD)


def screenshots(site: Path, docnames: Sequence[str], target: Path) -> None:
    """Picture each page from top to bottom: light, dark and at a phone's width."""
    views = {"light": DESKTOP, "dark": DESKTOP, "phone": PHONE}
    with scratch(target.parent) as work, chromium() as browser:
        for view, width in views.items():
            page = browser.new_page(
                viewport={"width": width, "height": _SCREEN_HEIGHT},
                color_scheme="dark" if view == "dark" else "light",
            )
            for docname in docnames:
                visit(page, site / f"{docname}.html")
                height = page.evaluate("document.documentElement.scrollHeight")
                for number, top in enumerate(range(0, height, _SCREEN_HEIGHT), start=1):
                    page.screenshot(
                        path=work / "new" / f"{Path(docname).name}-{view}-{number:02}.png",
                        clip={"x": 0, "y": top, "width": width, "height": _SCREEN_HEIGHT},
                        full_page=True,
                        animations="disabled",
                    )
        replace_folder(work / "new", target)
