#!/bin/sh
# Lint, build and check the R package. RETICULATE_PYTHON must name a Python that has twophase-formula.
set -eu
: "${RETICULATE_PYTHON:?Set RETICULATE_PYTHON to a Python that has twophase-formula installed}"
case $RETICULATE_PYTHON in
    /*) ;;
    *) export RETICULATE_PYTHON="$PWD/$RETICULATE_PYTHON" ;;
esac
package=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# R CMD check reads the index of each repository, so an empty local one keeps it offline.
mkdir -p repository/src/contrib
: > repository/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$work/repository'))" > profile.R

R CMD build --no-manual "$package"
status=0
R_PROFILE_USER="$work/profile.R" R CMD check --no-manual twophaseformula_*.tar.gz || status=1
if [ "$status" -ne 0 ] || grep -Eq '^Status:.*(ERROR|WARNING)' twophaseformula.Rcheck/00check.log; then
    cat twophaseformula.Rcheck/tests/*.fail 2>/dev/null || true
    exit 1
fi
grep '^\[ FAIL' twophaseformula.Rcheck/tests/testthat.Rout | tail -n 1

# lintr looks up the package's own functions in the copy that the check installed.
R_LIBS="$work/twophaseformula.Rcheck${R_LIBS:+:$R_LIBS}" Rscript -e '
  lints <- lintr::lint_package(commandArgs(TRUE))
  print(lints)
  quit(status = length(lints) > 0)' "$package"
