#!/bin/sh
# Test the package as users get it: from a wheel and from a git URL, outside the checkout, with no extras.
# lifelines holds the development environment to pandas 2, so this is also where the newest pandas is tested.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
builder=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$builder" -m build --outdir "$work/dist" "$checkout" >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
"$builder" -m venv --without-pip "$work/env"
python="$work/env/bin/python"
"$builder" -m pip --python "$python" install --quiet "$work"/dist/*.whl

cd "$work"
"$python" "$checkout/tools/weave.py" --run "$checkout/README.md"
"$builder" -m pip --python "$python" install --quiet --group "$checkout/pyproject.toml:test"
"$python" -m pytest --quiet --numprocesses auto -m "not r" -p no:cacheprovider "$checkout/tests"

if git -C "$checkout" rev-parse HEAD >/dev/null 2>&1; then
    "$builder" -m pip --python "$python" install --quiet --force-reinstall --no-deps "git+file://$checkout"
    "$python" "$checkout/tools/weave.py" --run "$checkout/README.md" >/dev/null
fi
