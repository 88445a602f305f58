"""The parts of the pool format that no client call reaches in a test's time."""

import hashlib
import os
from pathlib import Path

import pytest

from oncecache._pool.layout import Description, namespace_folder
from oncecache._pool.pool import Pool
from oncecache._pool.scrub import scrub


def dead_pool(root, *missing):
    pool = Pool.create(root, Description("data", ""))
    pool.leave()
    for name in missing:
        (pool.folder / name).unlink()
    return pool.folder


def age(folder):
    os.utime(folder, (0, 0))


@pytest.mark.parametrize(
    ("namespace", "name"),
    [
        ("a_b.c-D9", "a_b.c-D9"),
        ("..", "%2E."),
        ("a/é %", "a%2F%C3%A9%20%25"),
        ("é" * 34, "%%" + hashlib.sha256(("é" * 34).encode()).hexdigest()),
    ],
)
def test_namespace_folders(namespace, name):
    assert namespace_folder(Path("pools"), namespace) == Path("pools", name)


@pytest.mark.parametrize("missing", ["pool.json", "hold.lock"])
def test_a_pool_that_lacks_a_part_is_scrubbed_only_once_it_is_old(tmp_path, missing):
    folder = dead_pool(tmp_path, missing)
    scrub(folder)
    assert folder.exists()
    age(folder)
    scrub(folder)
    assert not folder.exists()


def test_a_scrub_leaves_what_is_live_foreign_or_newer(tmp_path):
    live = Pool.create(tmp_path, Description("data", ""))
    (live.folder / "hold.lock").unlink()
    foreign, newer = dead_pool(tmp_path, "pool.json"), dead_pool(tmp_path)
    (foreign / "notes").write_text("mine")
    (newer / "pool.json").write_text('{"format":"oncecache-pool","version":2,"namespace":"data","shredMark":""}')
    for folder in (live.folder, foreign, newer):
        age(folder)
        scrub(folder)
        assert (folder / "usage").exists()
    live.leave()
    assert Pool.open(tmp_path, "data", newer.name) == "unknown"


def test_links_are_never_followed(tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "file").write_text("mine")
    folder = dead_pool(tmp_path / "pools")
    (folder / "chunks/file").symlink_to(outside / "file")
    (folder / "chunks/folder").symlink_to(outside)
    scrub(folder)
    assert not folder.exists()
    (tmp_path / "pools/linked").symlink_to(outside)
    with pytest.raises(OSError, match="is a link"):
        Pool.create(tmp_path / "pools", Description("linked", ""))
    assert [file.read_text() for file in outside.iterdir()] == ["mine"]


def test_a_file_that_will_not_go_keeps_the_pool_recognisable(tmp_path, monkeypatch):
    folder = dead_pool(tmp_path)
    for name in ("stuck", "other"):
        (folder / "chunks" / name).write_text("data")
    unlink = Path.unlink
    monkeypatch.setattr(Path, "unlink", lambda path, **_: os.rmdir(path) if path.name == "stuck" else unlink(path))
    with pytest.raises(OSError, match="cannot erase chunks"):
        scrub(folder)
    assert sorted(path.name for path in folder.rglob("*")) == [
        "chunks",
        "hold.lock",
        "owner.lock",
        "pool.json",
        "stuck",
    ]


def test_a_shared_folder_stays_shared(tmp_path):
    tmp_path.chmod(0o1777)
    folder = dead_pool(tmp_path)
    assert (folder.parent.stat().st_mode & 0o7777, folder.stat().st_mode & 0o7777) == (0o1777, 0o700)
