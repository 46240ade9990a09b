import pytest

from uqflow.files.atomic import replacing, write_atomically


def test_a_write_that_breaks_off_leaves_the_old_file_and_no_other(tmp_path):
    def break_off():
        with replacing(target) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (target := tmp_path / "table.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        break_off()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_and_the_permissions_stay(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)
