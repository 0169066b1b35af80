#!/usr/bin/env bash
# Install into .venv, run a small sweep and draw it. For a GPU: scripts/quickstart.sh cuda12 (or cuda13).
set -euo pipefail
source "$(dirname "$0")/setup.sh" .venv "${1:-}"
schelling-gpu sweep --f1 3/24 --f2 0:1:2/24 --replicas 6 --steps 10000 --seed 1 -o quickstart.h5
schelling-gpu plot quickstart.h5 --overwrite
echo "To go on: source .venv/bin/activate; schelling-gpu --help"
