# The manual's page for R runs, and R's kinds of data give the same results. .ci/r runs this.
checkout <- Sys.getenv("JAXMARKUP_CHECKOUT")
page <- readLines(file.path(checkout, "docs/how-to/r.md"))
page <- gsub("/path/to/jaxmarkup", checkout, page, fixed = TRUE)
has_prodest <- requireNamespace("prodest", quietly = TRUE)
for (start in which(page == "```r")) {
  if (page[start - 1] == "<!-- needs prodest -->" && !has_prodest) {
    message("prodest is not installed, so the comparison with it did not run.")
    next
  }
  end <- start + match("```", page[-(1:start)])
  source(exprs = parse(text = page[(start + 1):(end - 1)]), print.eval = TRUE)
}
if (has_prodest) stopifnot(abs(both[, 1] - both[, 2]) < 1e-4)
stopifnot(identical(sort(firms$markup), sort(boot$observations()$markup)))

ols <- jm$OLS(
  output = "log_output", free = c("log_labor", "log_materials"), state = "log_capital", controls = "x"
)
fitted <- function(data, ...) ols$fit(jm$Panel(data, id = "firm", time = "year"), ...)
same <- function(one, other, ...) {
  stopifnot(all.equal(fitted(one, ...)$tidy()$estimate, fitted(other, ...)$tidy()$estimate))
}
firms$x <- as.numeric(firms$employees > median(firms$employees))
holed <- transform(firms, x = replace(x, 1:5, NA))
same(firms, tibble::as_tibble(firms))
same(firms, data.table::as.data.table(firms))
same(holed, transform(holed, x = as.integer(x)))
same(holed, transform(holed, x = as.logical(x)))
same(firms, transform(firms, year = factor(year + 1990)))
same(firms, transform(firms, year = as.Date(paste0(year + 1990, "-12-31"))))
named <- transform(firms, firm = factor(paste0("f", firm)), industry = factor(letters[industry]))
same(firms, named, by = "industry")
stopifnot(nrow(merge(named, fitted(named)$observations(), by = c("firm", "year"))) == nrow(named))
stopifnot(identical(fitted(named, by = "industry")$groups()$group, c("a", "b", "c")))
stopifnot("p50" %in% jm$aggregate(boot, size = "sales", percentiles = 50)$statistic)
message("The page and the checks passed.")
