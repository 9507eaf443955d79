import errno
import fcntl

import pytest

from mmw_gym.io.folders import claim_folder


def test_one_run_at_a_time_and_only_an_unused_new_folder_is_removed(tmp_path):
    folder = tmp_path / "a" / "b"
    with claim_folder(folder):
        with pytest.raises(BlockingIOError, match="another run"), claim_folder(folder):
            pass
        assert folder.is_dir()
    assert not list(tmp_path.iterdir())
    with claim_folder(folder):
        (folder / "work").touch()
    with claim_folder(folder):
        assert (folder / "work").exists()


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks_is_written_with_a_warning(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.warns(UserWarning, match="has no file locks"), claim_folder(tmp_path / "a"):
        (tmp_path / "a/work").touch()
    assert (tmp_path / "a/work").exists()
