# Sourced by the other scripts. It finds the project's root and defines prepare_environment.
#
#   FWDINT_VENV    where the virtual environment lives (default: .venv in the project)
#   FWDINT_PYTHON  the interpreter that makes it (default: python3)

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${FWDINT_VENV:-$root/.venv}
case $venv in /*) ;; *) venv=$PWD/$venv ;; esac

fail() {
    echo "error: $*" >&2
    exit 1
}

make_environment() {
    local python=${FWDINT_PYTHON:-python3}
    command -v "$python" >/dev/null ||
        fail "$python was not found. Install Python 3.11 or newer, or set FWDINT_PYTHON to it."
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "fwdint needs Python 3.11 or newer, and $python is $("$python" -V 2>&1)." \
            "Set FWDINT_PYTHON to a newer one."
    echo "Making a virtual environment in $venv" >&2
    rm -f "$venv"/fwdint-*.stamp
    "$python" -m venv "$venv" >&2 ||
        fail "$python could not make a virtual environment." \
            "On Debian and Ubuntu, install python3-venv."
}

# prepare_environment run|dev: install fwdint, with the development and docs tools for "dev".
prepare_environment() {
    local stamp=$venv/fwdint-$1.stamp target=$root wanted
    if [ "$1" = dev ]; then target="${root}[dev,docs]"; fi
    # The install is editable, so it is stale when the project has moved, too.
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    if [ -x "$venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then return; fi

    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || make_environment
    echo "Installing fwdint and its dependencies" >&2
    rm -f "$venv"/fwdint-*.stamp
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --constraint "$root/constraints.txt" --editable "$target" >&2 ||
        fail "the installation failed. Mend what pip reports above, or delete $venv, and run again."
    if [ "$1" = dev ]; then
        # Its own requirements would hold NumPy below 2. What it imports is installed already.
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps \
            --constraint "$root/constraints.txt" particles >&2 ||
            fail "particles could not be installed. Mend what pip reports above, and run again."
    fi
    echo "$wanted" >"$venv/fwdint-run.stamp"
    echo "$wanted" >"$stamp"
}
