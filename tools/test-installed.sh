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
# These tests read data frames or make them. The rest work on arrays, and test-versions runs them too.
(cd "$checkout/tests" && "$python" -I -m pytest --quiet --numprocesses auto -m "not r" -p no:cacheprovider \
    formula inputs package designs/test_case_cohort.py estimands/test_reporting.py r_bridge \
    core/test_bad_input.py core/test_results.py core/test_plan.py scan/test_labels.py scan/test_table.py \
    scan/test_platforms.py scan/test_screen.py)

if git -C "$checkout" rev-parse HEAD >/dev/null 2>&1; then
    "$builder" -m pip --python "$python" install --quiet --force-reinstall --no-deps "git+file://$checkout"
    "$python" "$checkout/tools/weave.py" --run "$checkout/README.md" >/dev/null
fi
