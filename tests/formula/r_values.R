# Writes r_values.json: what R gives for each line of r_expressions.txt. Run it in this folder.
d <- data.frame(
  a = c(-1.5, 0.5, 2.5, 0, -0.25, 1.75, 0.6), b = c(0.5, 1, 2, 4.25, 1.5, 0.75, 3),
  k = c(1, 2, 3, 5, 2, 4, 6), m = c(2, NA, 0, NA, 3, 1, 2.5),
  t = c(TRUE, FALSE, TRUE, TRUE, FALSE, FALSE, TRUE), g = c("p", "q", "r", "q", "p", "r", "q"),
  h = c("(0, 5]", "x", NA, "(0, 5]", "it's ) ~ ]", "x", "x"), s = c("1", "2.5", "-3", "4", "5", "6", "1e2"),
  f = factor(c("lo", "hi", "mid", "lo", "hi", "hi", "mid"), c("lo", "mid", "hi"))
)
text <- function(x) ifelse(is.na(x), "null", encodeString(as.character(x), quote = '"'))
items <- function(x) paste0("[", paste(x, collapse = ", "), "]")
json <- function(x) {
  if (is.factor(x)) return(paste0('{"levels": ', items(text(levels(x))), ', "values": ', items(text(x)), "}"))
  values <- if (is.character(x)) text(x) else ifelse(is.na(x), "null", sprintf("%.12g", as.numeric(x)))
  paste0('{"values": ', items(values), "}")
}
entry <- function(name, x) paste0("    ", text(name), ": ", json(x))
terms <- readLines("r_expressions.txt")
writeLines(c(
  '{\n  "data": {', paste(mapply(entry, names(d), d), collapse = ",\n"), '  },\n  "terms": {',
  paste(sapply(terms, function(term) entry(term, eval(parse(text = term), d))), collapse = ",\n"), "  }\n}"
), "r_values.json")
