# Sourced by the other scripts: installs the checkout, with the extras in $2, into the environment $1.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python="${PYTHON:-python3}"
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "schelling-gpu needs Python 3.11 or newer. Name one with PYTHON=python3.12 $0" >&2
    exit 1
fi
[ -x "$1/bin/pip" ] || "$python" -m venv "$1"
source "$1/bin/activate"
echo "Installing into $1"
# Most of what is installed is never imported, so compiling all of it would only cost time.
pip install --quiet --no-compile --editable ".${2:+[$2]}"
