import decimal
import enum
import hashlib
import json
import math
import random
import struct
import subprocess

import pytest
from support import ROOT

from oncecache import InvalidArgumentError, fingerprint_of, fingerprint_of_tools, key_of

VECTORS = json.loads((ROOT / "test/vectors/keys.json").read_text())


def vectors(group):
    return pytest.mark.parametrize("vector", VECTORS[group], ids=lambda vector: vector["name"])


@vectors("keyOf")
def test_key_vectors(vector):
    assert key_of(json.loads(vector["json"])) == vector["key"]


@vectors("fingerprintOf")
def test_fingerprint_vectors(vector):
    assert fingerprint_of(json.loads(vector["json"])) == vector["fingerprint"]


@vectors("fingerprintOfTools")
def test_tool_vectors(vector):
    assert fingerprint_of_tools(json.loads(vector["json"])) == vector["fingerprint"]


@vectors("refused")
def test_refused_vectors(vector):
    with pytest.raises(InvalidArgumentError):
        key_of(json.loads(vector["json"]))


@vectors("refusedTools")
def test_refused_tool_vectors(vector):
    with pytest.raises(InvalidArgumentError):
        fingerprint_of_tools(json.loads(vector["json"]))


@pytest.mark.parametrize(
    "value", [*map(int, VECTORS["refusedIntegers"]), 10**400, math.nan, math.inf, {1}, b"x", {1: 2}, print]
)
def test_refuses_what_json_would_merge_and_says_where(value):
    with pytest.raises(InvalidArgumentError, match=r"value\['query'\]\[0\]"):
        key_of({"query": [value]})


def test_refuses_a_cycle():
    cycle = []
    cycle.append(cycle)
    with pytest.raises(InvalidArgumentError, match="contains itself"):
        key_of(cycle)


def test_tuples_and_enums_count_as_their_json():
    class Strand(str, enum.Enum):
        PLUS = "+"

    assert key_of((Strand.PLUS, enum.IntEnum("Size", "ONE").ONE, True)) == key_of(["+", 1, True])


def test_a_string_is_not_a_list_of_items():
    with pytest.raises(InvalidArgumentError):
        fingerprint_of("abc")


def test_floats_are_written_as_javascript_writes_them():
    draw = random.Random(8)
    floats = [struct.unpack("d", draw.randbytes(8))[0] for _ in range(2000)]
    floats += [draw.uniform(-1, 1) * 10 ** draw.randint(-9, 15) for _ in range(2000)]
    floats = [number for number in floats if math.isfinite(number) and not 2**53 <= abs(number) < 1e21]
    script = "process.stdout.write(JSON.stringify(JSON.parse(require('fs').readFileSync(0))))"
    written = subprocess.check_output(["node", "-e", script], input=json.dumps(floats).encode())
    with decimal.localcontext(decimal.Context(prec=3)):
        assert key_of(floats) == hashlib.sha256(written).hexdigest()
