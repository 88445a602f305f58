import signal
import subprocess

import pytest
from support import mirrored, never, until

from oncecache import AccessError, InvalidArgumentError, Tls, UnavailableError


def test_tokens(connect, start_coordinator, tmp_path):
    token_file = tmp_path / "token"
    token_file.write_text("reader-token-0123456789")
    principals = {
        "writer": {"tokenEnv": "WRITER", "namespace": "team"},
        "reader": {"tokenFile": str(token_file), "namespace": "team", "allow": ["read"]},
    }
    coordinator = start_coordinator(config={"principals": principals}, env={"WRITER": "writer-token-0123456789"})

    writer = connect(coordinator.url, namespace=None, token="writer-token-0123456789")
    assert writer.get_or_compute("k", lambda: 1) == 1

    for token, namespace, code in [
        ("", "team", "UNAUTHENTICATED"),
        ("wrong", "team", "UNAUTHENTICATED"),
        ("writer-token-0123456789", "elsewhere", "PERMISSION_DENIED"),
    ]:
        refused = connect(coordinator.url, namespace=namespace, token=token)
        for call in (lambda c: c.get_or_compute("k", never), lambda c: c.get("k"), lambda c: next(c.watch())):
            with pytest.raises(AccessError) as error:
                call(refused)
            assert error.value.code == code

    reader = connect(coordinator.url, namespace="team", token="reader-token-0123456789")
    assert (reader.get_or_compute("missing", lambda: 2), reader.stats().bypassed) == (2, 1)
    with pytest.raises(AccessError):
        reader.set("k", 2)
    mirrored(reader, "k")

    token_file.write_text("another-token-0123456789")
    coordinator.process.send_signal(signal.SIGHUP)
    until(lambda: not reader.stats().connected and reader.stats().mirror_entries == 0)
    with pytest.raises(AccessError):
        reader.get("k")


def test_a_rate_limit_degrades_the_work(connect, start_coordinator, namespace):
    cache = connect(start_coordinator(config={"namespaces": {namespace: {"opsPerMinute": 2}}}).url)
    assert [cache.get_or_compute(f"k{index}", lambda: 1) for index in range(5)] == [1] * 5
    assert cache.stats().degraded >= 3
    with pytest.raises(UnavailableError) as error:
        cache.inspect("k")
    assert error.value.code == "RATE_LIMITED"
    assert error.value.retry_after_seconds > 0


def self_signed(folder, name):
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1"]
    names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, *names, "-out", cert, "-keyout", key], check=True, capture_output=True)
    return cert, key


def test_mutual_tls(connect, start_coordinator, tmp_path):
    (server_cert, server_key), (cert, key) = self_signed(tmp_path, "server"), self_signed(tmp_path, "client")
    url = start_coordinator("--tls-cert", server_cert, "--tls-key", server_key, "--tls-client-ca", cert).url
    identity = {"cert": cert.read_bytes(), "key": key.read_text()}
    assert connect(url, tls=Tls(ca=server_cert.read_text(), **identity)).set("k", 1)
    for tls in (Tls(**identity), Tls(ca=server_cert.read_text())):
        with pytest.raises(UnavailableError):
            connect(url, tls=tls, timeout="500ms").inspect("k")
    assert "PRIVATE" not in repr(Tls(**identity))
    with pytest.raises(InvalidArgumentError, match="not its path"):
        Tls(ca=str(server_cert))
