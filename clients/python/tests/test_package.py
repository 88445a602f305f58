import dataclasses
import inspect
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, run_script

import oncecache

CACHE = (
    "acquire cached close datasets get get_fingerprint get_or_compute inspect invalidate on set set_fingerprint stats "
    "watch"
)
HANDLE = "fail fingerprint hit publish release source state unshare value"
DATASETS = "read release release_all stage status stream"
# Every name here is a promise to users. Adding one is a decision, and removing one is a breaking change.
PUBLIC = {
    "AccessError": "code",
    "Cache": CACHE,
    "CacheError": "code",
    "CacheEvent": "error key reason type url",
    "CacheStats": "bypassed computed connected datasets degraded fenced hits joined mirror_bytes mirror_entries "
    "mirror_hits misses reconnects remote_hits resets stale_served",
    "ClosedError": "code",
    "DatasetOptions": "manifest_ttl memory_max_bytes workload",
    "DatasetStats": "bypasses disk_bytes disk_hits errors manifest_hits manifest_misses memory_bytes memory_hits "
    "misses pool_id source_bytes staged_bytes staged_datasets wipes",
    "DatasetStatus": "chunks complete files path pool_id size_bytes staged_at",
    "Datasets": DATASETS,
    "DiskOptions": "dir max_bytes mode pool_id",
    "EntryInfo": "age computing fingerprint pins protection size_bytes state subject tags ttl waiters",
    "FingerprintResult": "changed removed",
    "Handle": HANDLE,
    "InvalidArgumentError": "code",
    "InvalidateResult": "cursor removed",
    "ProducerError": "code data producer_code",
    "Selector": "kind value",
    "StageProgress": "bytes bytes_per_second chunks remaining_seconds total_bytes total_chunks",
    "Tls": "ca cert key",
    "UnavailableError": "code",
    "Watch": "close",
    "WatchEvent": "cursor fingerprint overwritten reason selector subject type",
    "aio": {
        "Cache": CACHE,
        "Datasets": DATASETS,
        "Handle": HANDLE,
        "Watch": "aclose",
        "connect": "codec datasets disk mirror mirror_max_bytes namespace offline timeout tls token url",
    },
    "connect": "codec datasets disk mirror mirror_max_bytes namespace offline timeout tls token url",
    "fingerprint_of": "items",
    "fingerprint_of_tools": "tools",
    "key_of": "value",
}


def surface(thing):
    if inspect.ismodule(thing):
        return {name: surface(getattr(thing, name)) for name in thing.__all__}
    if inspect.isfunction(thing):
        names = inspect.signature(thing).parameters
    elif dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing)]
    else:
        names = set(dir(thing)) - set(dir(Exception))
    return " ".join(sorted(name for name in names if not name.startswith("_")))


def test_the_public_names():
    assert surface(oncecache) == PUBLIC


@pytest.mark.parametrize(("name", "methods"), [("Cache", CACHE), ("Handle", HANDLE), ("Datasets", DATASETS)])
def test_both_faces_take_the_same_arguments(name, methods):
    def parameters(module, method):
        function = getattr(getattr(module, name), method)
        found = inspect.signature(function).parameters.values() if callable(function) else ()
        # A task has asyncio.wait_for instead.
        return [(each.name, each.kind, each.default) for each in found if each.name != "max_wait"]

    for method in methods.split():
        assert parameters(oncecache, method) == parameters(oncecache.aio, method)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_installs(origin, coordinator, namespace, tmp_path):
    """The build tools and dependencies are those of this environment, so that no registry is needed."""
    repository, target = tmp_path / "repository", tmp_path / "installed"
    project = shutil.copytree(
        ROOT / "clients/python", repository / "clients/python", ignore=shutil.ignore_patterns(".*", "__pycache__")
    )
    if origin == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=project)
        [requirement] = tmp_path.glob("oncecache-*-py3-none-any.whl")
    else:
        author = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
        env = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        for step in (["init"], ["add", "."], [*author, "commit", "--message", "Add the client"]):
            run("git", *step, cwd=repository, env=env)
        requirement = f"git+{repository.as_uri()}#subdirectory=clients/python"
    flags = ("--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--target", target)
    run(sys.executable, "-m", "pip", "install", *flags, requirement)

    script = """
import sys, oncecache
print(oncecache.__file__, oncecache.connect(sys.argv[1], namespace=sys.argv[2]).get_or_compute("k", lambda: 7))
"""
    done = run_script(script, coordinator.url, namespace, env={**os.environ, "PYTHONPATH": str(target)})
    assert done.stdout == f"{target / 'oncecache/__init__.py'} 7\n"
    assert (target / "oncecache/py.typed").exists()
