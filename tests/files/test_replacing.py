import io
import os

import pytest

from bpdecode.files import replacing


@pytest.fixture
def path(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    return tmp_path / "out"


def test_the_file_changes_only_at_the_end_and_keeps_its_permissions(path):
    path.chmod(0o640)
    with replacing(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
        assert os.listdir(path.parent) == ["out"]
    assert path.read_bytes() == b"new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert os.listdir(path.parent) == ["out"]


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_content(path, failure):
    with pytest.raises(failure), replacing(path) as file:
        file.write(b"new")
        raise failure
    assert path.read_bytes() == b"old"


def test_a_wrapper_may_close_the_file(path):
    with replacing(path) as file, io.TextIOWrapper(file) as text:
        text.write("new")
    assert path.read_bytes() == b"new"


def test_a_link_stays_a_link(path):
    link = path.with_name("link")
    link.symlink_to(path)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert path.read_bytes() == b"new"


def test_a_named_pipe_is_written_directly(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(tmp_path / "pipe") as file:
            file.write(b"new")
        assert reader.read() == b"new"


@pytest.mark.parametrize(
    ("name", "error"), [("missing/out", FileNotFoundError), ("missing/", IsADirectoryError), (".", IsADirectoryError)]
)
def test_an_unwritable_path_is_refused_before_the_work(tmp_path, name, error):
    with pytest.raises(error) as refusal, replacing(f"{tmp_path}/{name}"):
        pytest.fail("the work began")
    assert refusal.value.filename == f"{tmp_path}/{name}"
