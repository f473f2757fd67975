"""Whatever a release offered still works: things may be added, but nothing taken or changed."""

import json
from pathlib import Path

import interface
import pytest

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("???????.json")
}
release = pytest.mark.parametrize("then", RELEASES.values(), ids=RELEASES)


def assert_within(then, now, where):
    if isinstance(then, dict):
        assert [key for key in then if key not in now] == [], where
        for key, value in then.items():
            assert_within(value, now[key], f"{where}/{key}")
    elif isinstance(then, list):
        assert len(then) == len(now), where
        for k, pair in enumerate(zip(then, now, strict=True)):
            assert_within(*pair, f"{where}/{k}")
    else:
        assert now == (pytest.approx(then, 1e-4, 1e-9) if type(then) is float else then), where


@release
def test_every_call_is_still_accepted(then):
    now = interface.names()
    for name, old in then["names"].items():
        assert name in now
        if old is not None:
            by_position = [p for p in old if p[1] != "KEYWORD_ONLY" and p[1] != "VAR_KEYWORD"]
            assert now[name][: len(by_position)] == by_position, name
            assert all(p in now[name] for p in old), name
            assert all(p in old or p[2] is not None for p in now[name]), name


def assert_kept(part):
    now = part()
    for commit, then in RELEASES.items():
        assert_within(then.get(part.__name__, {}), now, f"{commit}/{part.__name__}")


@pytest.mark.parametrize("part", interface.PARTS[1:], ids=lambda part: part.__name__)
def test_flags_parameters_and_results_are_kept(part):
    assert_kept(part)


@pytest.mark.kernel
@pytest.mark.parametrize("part", interface.NEED_A_KERNEL, ids=lambda part: part.__name__)
def test_stored_cases_ledgers_and_downloads_still_run(part):
    assert_kept(part)
