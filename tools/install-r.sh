#!/bin/sh
# Install what is missing of R and the R packages that the tests use, or say what to install.
set -eu
packages="broom car data.table emmeans haven knitr lintr lmtest MASS mice nleqslv parameters reticulate survey
    survival testthat tibble withr"
system="r-base-dev libtirpc-dev git"

missing=$packages
if command -v Rscript >/dev/null; then
    # shellcheck disable=SC2086
    missing=$(Rscript -e 'cat(Filter(function(p) !nzchar(system.file(package = p)), commandArgs(TRUE)))' $packages)
fi

if ! command -v apt-get >/dev/null; then
    [ -z "$missing" ] && exit 0
    echo "Install R 4.1 or later with its development headers, and the R packages: $missing" >&2
    exit 1
fi

wanted=""
for name in $system; do
    dpkg-query --show --showformat '${Status}' "$name" 2>/dev/null | grep -q 'ok installed' || wanted="$wanted $name"
done
for name in $missing; do
    wanted="$wanted r-cran-$(echo "$name" | tr A-Z a-z)"
done
[ -z "$wanted" ] && exit 0

if [ "$(id -u)" -eq 0 ]; then
    root=""
elif sudo -n true 2>/dev/null; then
    root="sudo"
else
    echo "The tests need R. Install it with: sudo apt-get install$wanted" >&2
    exit 1
fi
$root apt-get update --quiet
# shellcheck disable=SC2086
$root env DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends $wanted
