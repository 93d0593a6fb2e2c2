# The messages that R and Python exchange. twophase_formula/r/_wire.py describes their layout.

wire_header <- c(charToRaw("TPF"), as.raw(4))

encode_message <- function(value) {
  stream <- rawConnection(raw(), "wb")
  on.exit(close(stream))
  writeBin(wire_header, stream)
  write_value(value, stream)
  rawConnectionValue(stream)
}

decode_message <- function(message) {
  stream <- rawConnection(message, "rb")
  on.exit(close(stream))
  readBin(stream, "raw", length(wire_header))
  read_value(stream)
}

write_value <- function(value, stream) {
  start <- function(tag, ...) {
    writeBin(charToRaw(tag), stream)
    writeBin(as.double(c(...)), stream, endian = "little")
  }
  if (is.null(value)) {
    start("0")
  } else if (is.raw(value)) {
    start("R", length(value))
    writeBin(value, stream)
  } else if (is.list(value)) {
    start("V", length(value))
    write_value(names(value), stream)
    for (item in value) write_value(item, stream)
  } else if (is.character(value) || is.factor(value)) {
    text <- enc2utf8(as.character(value))
    start("T", length(text), ifelse(is.na(text), -1, nchar(text, "bytes")))
    writeBin(as.raw(unlist(lapply(text[!is.na(text)], charToRaw))), stream)
  } else if (is.logical(value)) {
    start("L", length(value), value)
  } else if (is.numeric(value)) {
    shape <- if (is.null(dim(value))) length(value) else dim(value)
    start("D", length(shape), shape)
    writeBin(as.double(value), stream, endian = "little")
  } else {
    abort("An option must be a number, text, TRUE or FALSE, not an object of class ", class(value)[1], ".")
  }
}

read_value <- function(stream) {
  doubles <- function(count) {
    values <- readBin(stream, "double", count, endian = "little")
    replace(values, is.na(values), NA)
  }
  text <- function(size) if (size < 0) NA_character_ else rawToChar(readBin(stream, "raw", size))
  tag <- rawToChar(readBin(stream, "raw"))
  if (tag == "0") {
    return(NULL)
  }
  count <- doubles(1)
  if (tag %in% c("V", "F")) {
    labels <- read_value(stream)
    items <- stats::setNames(lapply(seq_len(count), function(i) read_value(stream)), labels)
    return(if (tag == "F") list2DF(items) else items)
  }
  switch(tag,
    R = readBin(stream, "raw", count),
    L = as.logical(doubles(count)),
    T = `Encoding<-`(vapply(doubles(count), text, ""), "UTF-8"),
    D = {
      shape <- doubles(count)
      if (count == 1) doubles(shape) else array(doubles(prod(shape)), shape)
    }
  )
}
