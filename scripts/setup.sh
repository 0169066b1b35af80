# Sourced by the other scripts: installs the checkout, with the extras in $1, into .venv and activates it.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python="${PYTHON:-python3}"
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "schelling-gpu needs Python 3.11 or newer. Name one with PYTHON=python3.12 $0" >&2
    exit 1
fi
[ -x .venv/bin/pip ] || "$python" -m venv .venv
source .venv/bin/activate
pip install --quiet --editable ".${1:+[$1]}"
