# The core writes its cures in Python. Here they become R.
# tests/r_bridge/test_messages.py passes every message in the core's source through `in_r_terms`.

in_r_terms <- function(text) {
  distinct <- unique(text[!is.na(text)])
  translated <- distinct
  for (k in seq_along(translations)) {
    # Text in quotes is the user's own, such as a level called 'None'. Reports wrap lines at any space.
    pattern <- paste0(quoted, "(*SKIP)(*FAIL)|", gsub(" ", "\\s+", names(translations)[k], fixed = TRUE))
    if (is.function(translations[[k]])) {
      found <- gregexpr(pattern, translated, perl = TRUE)
      regmatches(translated, found) <- lapply(regmatches(translated, found), vapply, translations[[k]], "")
    } else {
      translated <- gsub(pattern, translations[[k]], translated, perl = TRUE)
    }
  }
  translated[match(text, distinct)]
}

# The parts of a reply that hold messages are known by their names. The rest is data, and stays as it is.
reply_in_r_terms <- function(value, name = "") {
  if (is.character(value) && name %in% c("warnings", "message", "status", "warning", "reason", "caution")) {
    return(in_r_terms(value))
  }
  if (name == "failed_models") {
    return(lapply(value, in_r_terms))
  }
  if (is.character(value) && name == "report") {
    # Its notes are the last paragraph, after the tables.
    start <- max(gregexpr("\n\n", value, fixed = TRUE)[[1]], 0)
    return(paste0(substr(value, 1, start), in_r_terms(substr(value, start + 1, nchar(value)))))
  }
  if (is.list(value) && !is.null(names(value))) value[] <- Map(reply_in_r_terms, value, names(value))
  value
}

# R's function for one of the core's functions, classes or methods, or NA.
r_function <- function(name) {
  renamed <- c(
    predict_survival = "predict", wald_test = "twophase_wald", conf_int = "confint", cov_params = "vcov",
    params = "coef", OutcomeModel = "working_outcome", tidy = "broom::tidy",
    NestedCaseControl = "twophase_nested_case_control"
  )
  if (name %in% names(renamed)) {
    return(renamed[[name]])
  }
  own <- c(paste0("twophase_", name), paste0("working_", tolower(name)), paste0(name, ".twophase_fit"))
  defined <- own[vapply(own, exists, NA, envir = topenv(), mode = "function", inherits = FALSE)]
  sub(".twophase_fit", "", defined[1], fixed = TRUE)
}

# `tp.name`, `tp.name(` or `name(`.
r_call <- function(code) {
  name <- r_function(gsub("^tp\\.|\\($", "", code))
  if (is.na(name)) code else paste0(name, if (endsWith(code, "(")) "(" else "()")
}

# `fit.name`, `fit.name()` or `fit.name(`, also of `fit.original`.
r_member <- function(code) {
  parts <- strsplit(sub("\\(\\)?$", "", code), ".", fixed = TRUE)[[1]]
  name <- r_function(parts[length(parts)])
  if (is.na(name)) {
    return(chartr(".", "$", code))
  }
  paste0(name, "(", paste(parts[-length(parts)], collapse = "$"), if (endsWith(code, "(")) ", " else ")")
}

# A list or a dict. Names are bound to numbers in a vector, and to anything else in a list.
r_collection <- function(code) {
  inner <- substr(code, 2, nchar(code) - 1)
  inner <- gsub(paste0("(", quoted, "):\\s"), "\\1 = ", inner, perl = TRUE)
  inner <- gsub("(^|, )([\\d.]+): ", '\\1"\\2" = ', inner, perl = TRUE)
  bare <- gsub(quoted, "", inner, perl = TRUE)
  listed <- grepl("(", bare, fixed = TRUE) || grepl("= [^0-9.]", bare)
  paste0(if (listed) "list(" else "c(", inner, ")")
}

quoted <- r"--((?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w))--"

# Patterns, and what replaces them, in the order in which they apply.
translations <- list(
  # Advice that is different in R
  ", or pass the function in functions=" = "",
  "pandas or polars data frame" = "data frame",
  "Index the frames by an identifier, or name it" = "Give the frames row names, or name a column of labels",
  "frames' index" = "frames' row names",
  "\\bthousands=\",\"" = 'gsub(",", "", x) afterwards',
  "\\bpredict_survival\\(newdata" = "predict(fit, newdata",
  "\\bscale=(?=\"link\")" = "type=",
  "a mapping from each cause's name to its Cox fit" = "a list of Cox fits, named by their causes",
  "\\(points, weights\\)" = "list(points, weights)",
  "have shape \\(K,\\) or (\\(\\w+, K\\))" = "have length K or dimensions c\\1",
  # pandas and NumPy
  "\\.str\\.strip\\(\\)\\.str\\.lower\\(\\)" = "tolower(trimws(x))",
  "\\b(?:pandas|pd)\\.read_csv\\b(?:\\(\\))?" = "read.csv()",
  "\\b(?:pandas|pd)\\.to_numeric\\b(?:\\(\\))?" = "as.numeric()",
  "\\b(?:pandas|pd)\\.to_datetime\\b(?:\\(\\))?" = "as.Date()",
  "\\b(?:pandas|pd)\\.Categorical\\b" = "factor",
  "\\b(\\w+)\\.isna\\(\\)" = "is.na(\\1)",
  "\\b(\\w+)\\.notna\\(\\)" = "!is.na(\\1)",
  "\\b(\\w+)\\.fillna\\((\\w+)\\)" = "ifelse(is.na(\\1), \\2, \\1)",
  "\\b(\\w+)\\.drop_duplicates\\(\\)" = "unique(\\1)",
  "\\bna_values=" = "na.strings=",
  "\\bskiprows=" = "skip=",
  "\\bencoding=" = "fileEncoding=",
  "\\bdecimal=" = "dec=",
  "\\bnp\\.\\w+\\(([^()]*)\\)" = "\\1",
  "\\barray\\((\\[[^()]*\\])\\)" = "\\1",
  # Our own names. A term such as C(stage)[T.2] is a coefficient's name.
  "\\bC\\(([^(),]+)\\)(?!\\[)" = "factor(\\1)",
  "(?<![\\w.])fit(?:\\.original)?\\.[a-z_]+(?:\\(\\)?)?" = r_member,
  "\\btp\\.\\w+\\(?|(?<![\\w.$:])\\w+\\((?=\\))|\\b(?:Spline|Kernel|Known|OutcomeModel)\\(" = r_call,
  "\\bKnown(?='s| needs| must| takes)" = "working_known()",
  # Values
  "\\b(features|platforms|data)\\[('[^']*'|\"[^\"]*\")\\]" = "\\1[[\\2]]",
  "(?<=[\\s=(])(?:\\[(?=[\"'])[^][]*\\]|\\{(?=[\"'\\d])[^{}]*\\})" = r_collection,
  "(?:=|\\bnot )\\K\\[[^][]*\\]" = r_collection,
  "(?<![\\w.[])True\\b" = "TRUE",
  "(?<![\\w.[])False\\b" = "FALSE",
  "\\bnot \\KNone\\b" = "NULL or NA",
  "(?:=|\\b(?:be|or) )\\KNone\\b" = "NULL",
  "\\bNaN\\b|\\bnot \\Knan\\b" = "NA"
)
