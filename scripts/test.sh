#!/usr/bin/env bash
# Install into .venv-test, apart from any CuPy in .venv, then lint, check types and test. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/setup.sh" .venv-test test
ruff check .
ruff format --check .
mypy
lint-imports --no-cache --no-logo
pytest --numprocesses auto --maxprocesses 8 "$@"
