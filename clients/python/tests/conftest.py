import contextlib
import os
import secrets

import pytest
from dataset_site import NAMESPACES, Site, config_for
from support import Coordinator, Link

import oncecache

# The developer's own settings must not reach a client or a coordinator under test.
for variable in [name for name in os.environ if name.startswith("ONCECACHE_")]:
    del os.environ[variable]


@pytest.fixture(scope="session")
def coordinator(tmp_path_factory):
    started = Coordinator(tmp_path_factory.mktemp("coordinator"))
    yield started
    started.stop()


@pytest.fixture(scope="session")
def brisk(tmp_path_factory):
    """A coordinator whose leases and mirrors run out within a test, and whose limits are easy to reach."""
    flags = ("--lease-ttl", "1s", "--staleness-bound", "1s")
    started = Coordinator(tmp_path_factory.mktemp("brisk"), *flags, config={"limits": {"maxValueBytes": "1MiB"}})
    yield started
    started.stop()


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start_coordinator(tmp_path, cleanup):
    def start(*flags, **options):
        started = Coordinator(tmp_path, *flags, **options)
        cleanup.callback(started.stop)
        return started

    return start


@pytest.fixture
def namespace():
    return f"test-{secrets.token_hex(4)}"


@pytest.fixture
def connect(coordinator, namespace, cleanup):
    """Makes clients that share a namespace of the test's own, with a timeout that a busy machine does not reach."""

    def make(url=None, **options):
        options = {"namespace": namespace, "timeout": "20s", **options}
        return cleanup.enter_context(oncecache.connect(url or coordinator.url, **options))

    return make


@pytest.fixture
def cache(connect):
    return connect()


@pytest.fixture
def other(connect):
    return connect()


@pytest.fixture
def link_to(cleanup):
    def make(target):
        link = Link(target.url)
        cleanup.callback(link.close)
        return link

    return make


@pytest.fixture(scope="session")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    started = Coordinator(folder, "--staleness-bound", "1s", config=config_for(folder))
    yield started, folder, iter(NAMESPACES)
    started.stop()


@pytest.fixture
def site(sources, tmp_path):
    started, folder, names = sources
    name = next(names)
    return Site(started.url, name, folder / name, tmp_path / "pools")


@pytest.fixture
def job(site, cleanup):
    """Makes clients that read the site's source. Other keywords are those of DiskOptions."""

    def make(url=None, *, namespace=None, timeout="20s", mirror=True, datasets=None, **disk):
        cache = oncecache.connect(
            url or site.url,
            namespace=namespace or site.namespace,
            timeout=timeout,
            mirror=mirror,
            disk=oncecache.DiskOptions(dir=site.pools, **disk),
            datasets=oncecache.DatasetOptions(**datasets or {}),
        )
        return cleanup.enter_context(cache)

    return make
