library(testthat)
library(twophaseformula)

test_check("twophaseformula")
