#!/usr/bin/env bash
# Usage: scripts/set-up-lowest.sh FOLDER, from the top of the checkout.
#
# Makes FOLDER a virtual environment in which each dependency is at its bound in pyproject.toml.
# PYTHON names a Python 3.12: dolfinx's wheel fits no older one, and the old wheels no newer one.
set -euo pipefail

python=$1/bin/python
if [ ! -e "$python" ]; then
    for base in ${PYTHON:-python3.12 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.12*/bin/python3} ""; do
        "$base" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 12))' 2>/dev/null && break
    done
    if [ -z "$base" ]; then
        echo "This needs Python 3.12. To name one:  make PYTHON=/path/to/python test-lowest" >&2
        exit 1
    fi
    "$base" -m venv "$1"
fi

# The wheel of dolfinx asks for NumPy 2, though it runs on 1.26 as other builds do. So it goes in
# first, and the second step then lowers NumPy.
"$python" -m pip show --quiet dolfinx-solver-real 2>/dev/null ||
    "$python" -m pip install --quiet --no-compile --constraint constraints.txt dolfinx-solver-real
"$python" scripts/probe.py lowest >"$1/lowest.txt"
"$python" -m pip install --quiet --no-compile --no-warn-conflicts --prefer-binary \
    --constraint "$1/lowest.txt" --editable ".[test]"
