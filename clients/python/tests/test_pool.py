"""The parts of the pool format that no client call reaches in a test's time."""

import contextlib
import hashlib
import os
from pathlib import Path

import pytest

from oncecache._pool.disk import DiskTier
from oncecache._pool.layout import Description, namespace_folder
from oncecache._pool.pool import Pool
from oncecache._pool.records import Chunk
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
    unlink = os.unlink
    monkeypatch.setattr(os, "unlink", lambda name, **where: (os.rmdir if name == "stuck" else unlink)(name, **where))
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


def swap_for_link(path, outside):
    """Returns a check that nothing behind the link has changed."""
    for name in ("file", "chunks/file", "datasets/file"):
        (outside / name).parent.mkdir(parents=True, exist_ok=True)
        (outside / name).write_text("mine")

    def contents():
        return {entry: entry.is_file() and entry.read_bytes() for entry in outside.rglob("*")}

    before = contents()
    path.rename(outside.with_name("moved"))
    path.symlink_to(outside)
    return lambda: contents() == before


def disk_tier(root):
    return DiskTier(Pool.create(root, Description("data", "")), lambda: (2**30, 2**30), lambda: None)


@pytest.mark.parametrize("part", ["", "chunks", "datasets"])
def test_an_owner_changes_nothing_behind_a_link(tmp_path, part):
    disk, first, second = disk_tier(tmp_path / "pools"), Chunk("a", "a" * 64, 0, 1), Chunk("b", "b" * 64, 0, 1)
    assert disk.write(first, b"a")
    is_untouched = swap_for_link(disk.pool.folder / part, tmp_path / "outside")
    for change in (disk.check_health, disk.load, lambda: disk.write(second, b"b")):
        with pytest.raises(OSError, match="is a link"):
            change()
    assert disk.read(first) in (None, b"a")
    for change in (disk.pool.repair, disk.wipe):
        with contextlib.suppress(OSError):
            change()
    assert is_untouched()


def test_a_wipe_stays_in_a_pool_that_is_swapped_under_it(tmp_path, monkeypatch):
    folder, checks, unlink = dead_pool(tmp_path / "pools"), [], os.unlink
    (folder / "datasets/first").write_text("data")

    def swap_and_unlink(*args, **options):
        if not checks:
            checks.append(swap_for_link(folder, tmp_path / "outside"))
        unlink(*args, **options)

    monkeypatch.setattr(os, "unlink", swap_and_unlink)
    with contextlib.suppress(OSError):
        scrub(folder)
    assert (checks[0](), list((tmp_path / "moved").iterdir())) == (True, [])


@pytest.mark.parametrize("part", ["chunks", "datasets"])
def test_a_pool_with_a_linked_folder_is_not_adopted(tmp_path, part):
    folder = dead_pool(tmp_path / "pools")
    swap_for_link(folder / part, tmp_path / "outside")
    assert Pool.open(tmp_path / "pools", "data", folder.name) == "unknown"


@pytest.mark.parametrize("name", ["usage", "pool.json.tmp"])
def test_a_linked_file_is_not_written_through(tmp_path, name):
    disk, outside = disk_tier(tmp_path / "pools"), tmp_path / "outside"
    outside.write_text("mine")
    for gone in ("usage", "pool.json"):
        (disk.pool.folder / gone).unlink()
    (disk.pool.folder / name).symlink_to(outside)
    for change in (disk.check_health, lambda: disk.write(Chunk("a", "a" * 64, 0, 1), b"a"), disk.wipe):
        with contextlib.suppress(OSError):
            change()
    assert outside.read_text() == "mine"
