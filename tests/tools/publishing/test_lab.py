"""``make lab`` never overwrites a reader's work."""

from zipfile import ZipFile

from overdisp_core.tools.publishing.lab import unpack

NAMES = ["edited.ipynb", "problems/deleted.ipynb", "untouched.ipynb"]


def course(tmp_path, text):
    with ZipFile(tmp_path / "course.zip", "w") as archive:
        for name in NAMES:
            archive.writestr(name, text)
    return tmp_path / "course.zip"


def test_only_untouched_files_are_renewed(tmp_path):
    folder = tmp_path / "notebooks"
    assert unpack(course(tmp_path, "first"), folder) == []
    (folder / NAMES[0]).write_text("mine")
    (folder / NAMES[1]).unlink()
    for edition in ("second", "third"):
        assert unpack(course(tmp_path, edition), folder) == NAMES[:1]
        assert [(folder / name).read_text() for name in NAMES] == ["mine", edition, edition]


def test_without_a_record_every_file_is_the_readers(tmp_path):
    folder = tmp_path / "notebooks"
    unpack(course(tmp_path, "first"), folder)
    (folder / ".unpacked.json").write_text("{")
    assert unpack(course(tmp_path, "second"), folder) == NAMES
    assert {(folder / name).read_text() for name in NAMES} == {"first"}
