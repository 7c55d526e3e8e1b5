import io
import os
import zipfile

import pytest

from gridsync import InputError
from gridsync.base import limits
from gridsync.io import files

TOML = '[[scenario]]\nname = "Köln"\nset_p_mw = { "gen:4" = 600.5 }\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_toml_takes_marks_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "s.toml"
    path.write_bytes(TOML.replace("\n", end).encode(encoding))
    assert files.read_toml(path) == {"scenario": [{"name": "Köln", "set_p_mw": {"gen:4": 600.5}}]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a = 1\nb = = 2\n", "line 2, column 5"),
        (b"a = 1\nb = [1,\n", "line 2"),
        (TOML.encode("cp1252"), "line 2.*UTF-8"),
        (b"a = " + b"[" * 70 + b"]" * 70, "limit on nesting"),
        (b"a = " + b"[" * 50_000, "limit on nesting"),
        (b"a." * 100_000 + b"a = 1", "limit on nesting"),
        (b"a = " + b"9" * 5000, "not valid TOML"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_toml_names_the_line_or_the_limit(tmp_path, content, message):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        files.read_toml(tmp_path / "s.toml")


def test_paths_that_are_no_files(tmp_path):
    (tmp_path / "points.csv").touch()
    with pytest.raises(InputError, match=r"no such file or folder\. Did you mean points\.csv"):
        files.read_bytes(tmp_path / "point.csv")
    with pytest.raises(InputError, match="is a folder"):
        files.read_bytes(tmp_path)
    with pytest.raises(InputError, match="cannot be read"):
        files.read_bytes("a\0b")


def test_denied_permission_is_called_that(tmp_path, monkeypatch):
    def deny(path):
        raise PermissionError

    (tmp_path / "a.csv").touch()
    monkeypatch.setattr("pathlib.Path.read_bytes", deny)
    with pytest.raises(InputError, match="permission denied"):
        files.read_bytes(tmp_path / "a.csv")


def test_a_huge_file_is_refused_unread(tmp_path):
    path = tmp_path / "huge.toml"
    path.touch()
    os.truncate(path, limits.SETTINGS_SIZE.most + 1)
    with pytest.raises(InputError, match="20,000,001 bytes are past the limit on the size of a TOML file"):
        files.read_toml(path)


def test_an_archive_is_judged_by_its_unpacked_size():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a.xml", "a")
        archive.filelist[0].file_size = limits.UNPACKED_SIZE.most + 1
    with pytest.raises(InputError, match="limit on unpacked size"):
        files.check_zip(packed, "a.zip")


@pytest.mark.parametrize(
    ("limit", "real_use"),
    [
        (limits.NODES, 100_000),
        (limits.ROWS, 35_136),
        (limits.CELLS, 35_136 * 5_000),
        (limits.FILE_SIZE, 35_136 * 2_000 * 20),
    ],
)
def test_limits_lie_above_real_use(limit, real_use):
    limits.check_limit(limit, real_use, "input")
    for count in (limit.most + 1, float("inf"), 10**400):
        with pytest.raises(InputError, match=f"input: .* limit on {limit.name}, which is {limit.most:,}"):
            limits.check_limit(limit, count, "input")
