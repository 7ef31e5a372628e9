# Sourced by the other scripts. `prepare EXTRAS` makes the virtual environment if it is missing or stale,
# and sets $python. PYTHON chooses the interpreter for a new environment, and JDE_VENV its place.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${JDE_VENV:-$root/.venv}
python=$venv/bin/python

find_python() {
  local name
  for name in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
    if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  echo "jde needs Python 3.11 or newer. Install it, or name it in PYTHON." >&2
  return 1
}

prepare() {
  local stamp=$venv/.installed$1 wanted interpreter
  wanted=$(echo "$root"; cat "$root/pyproject.toml")
  if [ -x "$python" ] && [ -f "$stamp" ] && [ "$(cat "$stamp")" = "$wanted" ]; then
    return
  fi
  echo "Installing jde$1 into $venv" >&2
  if ! "$python" -m pip --version >/dev/null 2>&1; then
    interpreter=$(find_python)
    "$interpreter" -m venv "$venv"
  fi
  "$python" -m pip install --quiet --disable-pip-version-check --editable "$root$1" >&2
  echo "$wanted" > "$stamp"
}
