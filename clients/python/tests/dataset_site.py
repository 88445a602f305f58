"""A source folder that a coordinator serves, and a folder for pools."""

import os
import random
import subprocess

from support import CLI, PATIENCE_SECONDS

MIB = 1024 * 1024
NAMESPACES = [f"data {index}" for index in range(64)]
WORKLOADS = {
    "small": {"maxBytesPerProcess": "2500B", "allowedModes": ["organic"], "staging": False},
    "node": {"maxBytesPerNode": "3500B"},
    "off": {"enabled": False},
    "strict": {"longestDisconnect": "2s"},
    "careful": {"healthInterval": "50ms"},
}


def config_for(folder):
    """One coordinator does for all tests, each of which takes a namespace."""
    for name in NAMESPACES:
        (folder / name).mkdir()
    projects = {name: {"workloads": WORKLOADS} for name in NAMESPACES}
    return {
        "namespaces": {name: {"source": str(folder / name)} for name in NAMESPACES},
        "policy": {"manifestTtl": "1h", "organisations": {"lab": {"projects": projects}}},
    }


def noise(size_bytes, seed=0):
    return random.Random(f"{size_bytes}/{seed}").randbytes(size_bytes)


class Site:
    def __init__(self, url, namespace, source, pools):
        self.url, self.namespace, self.source, self.pools = url, namespace, source, pools
        self.env = {**os.environ, "ONCECACHE_URL": url, "ONCECACHE_NAMESPACE": namespace, "ONCECACHE_DIR": str(pools)}

    def write(self, files):
        for path, data in files.items():
            (self.source / path).parent.mkdir(parents=True, exist_ok=True)
            (self.source / path).write_bytes(data)
        return files

    def files(self):
        return sorted(os.path.join(folder, name) for folder, _, names in os.walk(self.pools) for name in names)

    def chunks(self):
        return sorted(self.pools.glob("*/*/chunks/" + "?" * 64))

    def pool_ids(self):
        return {folder.name for folder in self.pools.glob("*/*")}

    def command(self, *args):
        done = subprocess.run([*CLI, *args], env=self.env, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        assert done.returncode == 0, done.stderr
        return done.stdout
