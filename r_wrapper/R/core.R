# A transport is a function that takes a message to the Python core and returns its reply.
session <- new.env(parent = emptyenv())

use_transport <- function(transport) {
  session$transport <- transport
  invisible()
}

call_core <- function(action, ...) {
  reply <- exchange(list(action = action, ...))
  for (message in reply$warnings) caution(message)
  if (isTRUE(reply$error$deliberate)) abort(reply$error$message)
  if (!is.null(reply$error)) {
    abort("The Python core failed unexpectedly. ", reply$error$message, class = "twophase_internal_error")
  }
  reply$value
}

exchange <- function(request) {
  message <- encode_message(request)
  if (is.null(session$transport)) use_transport(reticulate_transport())
  reply <- session$transport(message)
  if (!is.raw(reply)) abort("The Python core was interrupted.", class = "twophase_internal_error")
  if (!identical(reply[seq_along(wire_header)], wire_header)) {
    abort_setup(
      "The R package and the Python package twophase-formula are from different releases (message formats ",
      as.integer(wire_header[4]), " and ", as.integer(reply[4]), "). Install both from the same source. ",
      run_setup, " and restart R."
    )
  }
  reply_in_r_terms(decode_message(reply))
}
