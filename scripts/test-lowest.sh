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
for requirement in (*project["dependencies"], *extras["cluster"], *extras["geotiff"], *extras["gis"]):
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
END
# The tests load the CUDA bindings, though the quick ones run no kernel.
pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[cluster,geotiff,gis]" \
    pytest hypothesis joblib "cuda-bindings==12.9.*" "pyparsing<3.3"  # later ones warn of the oldest matplotlib
# These import tools that would raise the versions.
pytest -m quick --ignore=tests/{test_docs.py,analysis,cities,model/test_{groups,known_values}.py,viewer} "$@"
