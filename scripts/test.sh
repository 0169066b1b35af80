#!/usr/bin/env bash
# Install into .venv-test, apart from any CuPy in .venv, then lint, check types, build the manual and test.
# Arguments go to pytest. With --all it runs every test.
set -euo pipefail
# Most of what is installed is never imported. What is, the tests' many processes should compile only once.
unset PYTHONDONTWRITEBYTECODE
has_chromium() { [ -n "${CHROMIUM:-}$(type -P chromium chromium-browser google-chrome)" ]; }
if ! has_chromium && [ "$(id -u)" = 0 ] && type apt-get &> /dev/null; then
    echo "Installing Chromium, for the tests of the viewer's page"
    { apt-get update && apt-get install --yes --no-install-recommends chromium fonts-dejavu-core; } > /dev/null &
fi
source "$(dirname "$0")/setup.sh" .venv-test test,docs --no-compile
python -m scripts.compile_engines &
compiling=$!
ruff check .
ruff format --check .
mypy
lint-imports --no-cache --no-logo
sphinx-build --fail-on-warning --fresh-env --quiet docs site
wait "$compiling"
wait  # for Chromium
pytest --numprocesses auto --maxprocesses 8 "$@"
has_chromium || echo "Not run: the tests of the viewer's page. Install Chromium, or name its program in CHROMIUM."
