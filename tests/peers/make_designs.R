# Writes designs.json: emmeans on randomly drawn unbalanced, nested and incomplete designs.
# From the root: Rscript tests/peers/make_designs.R [draws of each kind] [seed] [file]

suppressMessages(library(emmeans))
given <- commandArgs(TRUE)
given <- replace(c("3", "1", "tests/peers/designs.json"), seq_along(given), given)
set.seed(as.integer(given[2]))
emm_options(msg.nesting = FALSE, msg.interaction = FALSE)

named <- function(name, counts) paste0(name, seq_len(counts[sample(length(counts), 1)]))
crossed <- function(...) expand.grid(..., stringsAsFactors = FALSE)
without <- function(cells, count) cells[-sample(nrow(cells), count), ]
# Gives each row from one to three levels of a new factor, whose labels are its own or used again.
nest <- function(cells, name, own = TRUE) {
  counts <- sample(c(3, 1, sample(3, nrow(cells) - 2, TRUE)))
  cells <- cells[rep(seq_len(nrow(cells)), counts), , drop = FALSE]
  cells[[name]] <- sprintf("%s%02d", name, if (own) seq_len(nrow(cells)) else sequence(counts))
  cells
}
zones <- function() crossed(zone = named("z", 3:4))
treated <- function(cells) merge(cells, crossed(a = named("a", 2:3)))
two_way <- function() crossed(a = named("a", 3:4), b = named("b", 3:4))
in_zones <- list("zone", "a", c("site", "zone"))

# Each kind has its terms, its cells, and the means to ask for: a variable, then any by=.
kinds <- list(
  unbalanced = list("a * b + x", two_way, list("a", c("b", "a"))),
  empty = list("a * b + x", function() without(two_way(), 2), list("a", "b", c("a", "b"))),
  incomplete = list("a + b", function() without(two_way(), 4), list("a", "b")),
  disconnected = list("a + b", function() {
    rbind(crossed(a = c("a1", "a2"), b = c("b1", "b2")), crossed(a = c("a3", "a4", "a5"), b = c("b3", "b4")))
  }, list("a", "b")),
  zeros = list("a + b + x", function() crossed(a = named("a", 3:4), b = named("b", 4:5)), list("a")),
  nested = list("zone / site + a + x", function() treated(nest(zones(), "site")), in_zones),
  implicit = list("zone + site + a", function() treated(nest(zones(), "site")), in_zones),
  reused = list("zone / site + a", function() treated(nest(zones(), "site", FALSE)), in_zones),
  split = list("zone * a + zone:site", function() treated(nest(zones(), "site")), list("a", c("a", "zone"), c("zone", "a"))),
  deep = list("zone / site / plot", function() nest(nest(zones(), "site"), "plot"), list("zone", c("site", "zone"))),
  within_cells = list("zone * a + zone:a:site", function() nest(treated(zones()), "site"), list("zone", "a", c("a", "zone")))
)

draw <- function(kind, family) {
  cells <- kinds[[kind]][[2]]()
  cell <- rep(seq_len(nrow(cells)), sample(2:3, nrow(cells), TRUE))
  d <- cells[cell, , drop = FALSE]
  d$x <- round(rnorm(nrow(d)), 1)
  d$n <- sample(20:40, nrow(d), TRUE)
  chance <- plogis(rnorm(nrow(cells), 0, 0.4)[cell] + 0.2 * d$x)
  d$y <- if (family == "binomial") rbinom(nrow(d), d$n, chance) else rpois(nrow(d), d$n * chance)
  if (kind == "zeros") d$y[d$b %in% sample(unique(d$b), sample(2, 1))] <- 0
  `rownames<-`(d, NULL)
}

numbers <- function(table, labels) {
  table <- as.data.frame(table)
  first <- which(names(table) == "SE") - 1
  ends <- grep("CL$|p.value", names(table))
  setNames(lapply(seq_along(labels), function(k) unname(unlist(table[k, c(first, first + 1, ends)]))), labels)
}

# emmeans 1.8 counts comparisons that are not estimable, so it is given only the means that have one.
compare <- function(found, labels) {
  if (length(labels) < 2) return(NULL)
  pair <- combn(length(labels), 2)
  keep <- sort(unique(c(pair[, !is.na(summary(pairs(found, by = NULL))$SE)])))
  if (!length(keep)) return(NULL)
  compared <- pairs(found[keep], by = NULL)
  exists <- !is.na(summary(compared)$SE)
  names <- combn(labels[keep], 2, paste, collapse = " / ")
  list(
    tukey = numbers(summary(compared, infer = TRUE, adjust = "tukey"), names)[exists],
    holm = numbers(summary(compared[which(exists)], infer = TRUE, adjust = "holm"), names[exists]),
    control = if (all(exists)) numbers(
      summary(contrast(found[keep], "trt.vs.ctrl", by = NULL), infer = TRUE, adjust = "sidak"),
      paste(labels[keep][-1], "/", labels[keep][1])
    )
  )
}

ask <- function(fit, spec) {
  by <- if (length(spec) > 1) spec[2]
  df <- if (fit$family$family == "quasipoisson") fit$df.residual else Inf
  found <- emmeans(fit, spec[1], by, type = "response", df = df)
  if (!is.null(found@misc$display)) found <- found[which(found@misc$display)]
  found@model.info$nesting <- found@misc$display <- NULL
  level <- as.character(found@grid[[spec[1]]])
  within <- if (is.null(by)) rep("all", length(level)) else as.character(found@grid[[by]])
  each <- lapply(split(seq_along(level), within), function(rows) {
    c(list(means = numbers(summary(found[rows], adjust = "none"), level[rows])), compare(found[rows], level[rows]))
  })
  list(variable = spec[1], by = by, answers = each)
}

designs <- list()
for (kind in names(kinds)) for (k in seq_len(as.integer(given[1]))) {
  # With rows of zeros, R's estimate of a constant factor counts them and ours does not.
  family <- c("poisson", "binomial", if (kind == "zeros") "poisson" else "quasipoisson")[(k - 1) %% 3 + 1]
  d <- draw(kind, family)
  terms <- kinds[[kind]][[1]]
  formula <- if (family == "binomial") paste("cbind(y, n - y) ~", terms) else paste("y ~", terms, "+ offset(log(n))")
  fit <- suppressWarnings(glm(as.formula(formula), family, d, control = glm.control(1e-10, 100)))
  asked <- lapply(kinds[[kind]][[3]], ask, fit = fit)
  designs[[paste(kind, k)]] <- list(formula = formula, family = family, data = as.list(d), asked = asked)
}
json <- function(x) jsonlite::toJSON(x, auto_unbox = TRUE, digits = I(7), null = "null", na = "null")
versions <- list(R = as.character(getRversion()), emmeans = as.character(packageVersion("emmeans")))
lines <- paste0('"', names(designs), '": ', sapply(designs, json), collapse = ",\n")
writeLines(c(paste0('{"versions": ', json(versions), ', "designs": {'), lines, "}}"), given[3])
