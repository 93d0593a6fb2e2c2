#!/bin/sh
# Run the Python tests on the oldest and newest supported Python and libraries. Takes the path of uv.
# TESTS may hold further arguments for pytest.
set -eu
uv=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

check() {
    version=$1
    tools=$2
    shift 2
    echo "== Python $version, $*"
    "$uv" venv --quiet --clear --python "$version" "$work/env"
    "$uv" pip install --quiet --python "$work/env" "$@"
    # The test tools must fit around those versions, not move them.
    "$uv" pip freeze --quiet --python "$work/env" | grep == >"$work/versions.txt"
    # shellcheck disable=SC2086
    "$uv" pip install --quiet --python "$work/env" $tools --group test --constraints "$work/versions.txt"
    "$work/env/bin/python" -m pytest --quiet --numprocesses auto -m "not r" -p no:cacheprovider ${TESTS:-}
}

# Later pyarrow and scikit-learn need a newer NumPy or SciPy than they declare.
check 3.11 "pyarrow<18 scikit-learn<1.6" --resolution lowest-direct ".[dask]"
check 3.13 "" . "pandas<3"
check 3.13 "" ".[dask]" "pandas>=3"
