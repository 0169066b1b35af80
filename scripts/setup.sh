# Sourced by the other scripts: installs the checkout, with the extras in $2, into the environment $1.
# Further arguments go to pip.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python="${PYTHON:-python3}"
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "schelling-gpu needs Python 3.11 or newer. Name one with PYTHON=python3.12 $0" >&2
    exit 1
fi
[ -x "$1/bin/pip" ] || "$python" -m venv "$1"
source "$1/bin/activate"
echo "Installing into $1"
pip install --quiet "${@:3}" --editable ".${2:+[$2]}"
