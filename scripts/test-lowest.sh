#!/usr/bin/env bash
# Run the quick tests with each declared dependency at its lower bound. It needs Python 3.11, for which all have wheels.
set -euo pipefail
cd "$(dirname "$0")/.."
"${PYTHON:-python3}" -m venv .venv-lowest
source .venv-lowest/bin/activate
python - > .venv-lowest/constraints.txt <<'END'
import tomllib

project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["cluster"], *extras["geotiff"]):
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
END
pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[cluster,geotiff]" pytest hypothesis
pytest -m quick "$@"
