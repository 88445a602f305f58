#!/bin/sh
# Development tasks for the Python client. PYTHON names the interpreter that `setup` uses (default: python3).
set -eu
cd "$(dirname "$0")"
bin=$PWD/.venv/bin

setup() {
  cat requirements-dev.txt pyproject.toml | cmp -s - .venv/installed && return
  [ -x "$bin/python" ] || "${PYTHON:-python3}" -m venv .venv
  "$bin/python" -m pip install --quiet --requirement requirements-dev.txt
  "$bin/python" -m pip install --quiet --no-build-isolation --no-deps --editable .
  cat requirements-dev.txt pyproject.toml >.venv/installed
}

generate() {
  rm -f src/oncecache/v1/*_pb2*.py*
  "$bin/python" -m grpc_tools.protoc --proto_path=../../proto \
    --python_out=src --pyi_out=src --grpc_python_out=src ../../proto/oncecache/v1/*.proto
}

lint() {
  "$bin/ruff" check ../..
  "$bin/ruff" format --check ../..
  "$bin/mypy"
}

task=${1:-}
case $task in
setup) setup ;;
generate | lint)
  setup
  "$task"
  ;;
test)
  shift
  setup
  node ../../scripts/build.mjs
  exec "$bin/python" -m pytest "$@"
  ;;
*)
  echo "usage: dev.sh setup | generate | lint | test [pytest arguments]" >&2
  exit 2
  ;;
esac
