# Writes formulas.json: what R makes of each formula, and its cluster sandwiches, on the simulated
# table mixed.csv. From the root: Rscript tests/peers/make_formulas.R

library(splines)
d <- read.csv("tests/peers/mixed.csv")
d[c("b", "c")] <- lapply(d[c("b", "c")], function(v) v == "True")
d$g <- factor(d$g)

# The same text serves both languages.
formulas <- c(
  "y ~ factor(k)", "y ~ as.factor(k) * x", "y ~ relevel(g, 'b')", "y ~ relevel(factor(k), ref = '3')",
  "y ~ factor(k) + k:x", "y ~ factor(x > 2) + g", "y ~ as.numeric(b) : x",
  "y ~ ns(z, 3)", "y ~ ns(z, df = 4) * b", "y ~ ns(z, knots = c(2, 3))", "y ~ bs(z, df = 4) + x",
  "y ~ ns(z, 3, Boundary.knots = c(1.5, 4.5))", "y ~ poly(x, 3)", "y ~ scale(x) + sqrt(z)",
  "y ~ sin(2 * pi * z / 4) + cos(2 * pi * z / 4)", "y ~ log(z, 2)", "y ~ log(z, base = 10) + exp(x)",
  "y ~ I(age^5)", "y ~ I((age * 500)^5)", "y ~ I(k^-1)", "y ~ poly(age, 3, raw = TRUE)",
  "y ~ I(age %/% 10) + I(age %% 10)", "y ~ pmin(age, 50) + pmax(x, 2)", "y ~ ifelse(b, x, z)",
  "y ~ I((x > 2) + (z > 3) + (age > 50))", "y ~ I(b + c)", "y ~ I(b - c)", "y ~ I(-b)", "y ~ I(b * c)",
  "y ~ I(x > 2 & z > 3)", "y ~ I(x > 2 | !b)", "y ~ I(b == TRUE)", "y ~ I(g %in% c('a', 'c'))",
  "y ~ b", "y ~ b/x", "y ~ 0 + b", "y ~ b:x", "y ~ b:c", "y ~ b * c", "y ~ 0 + b:g", "y ~ g + b:g",
  "y ~ 0 + x + I(z > 3)", "y ~ (x + z + g)^2", "y ~ x * g - g", "y ~ x + x %in% g",
  "y ~ offset(log(t))", "y ~ (x + offset(log(t))) * g", "y ~ x + offset(log(t)) + offset(z / 10)",
  "cbind(s, m - s) ~ x + g", "b ~ x", "I(y > 5) ~ x"
)
one <- function(text) {
  family <- if (startsWith(text, "y ~")) poisson() else binomial()
  fit <- glm(as.formula(text), family, d, control = list(epsilon = 1e-9))
  list(
    family = family$family, llf = c(logLik(fit)), rank = fit$rank, coef = unname(coef(fit)),
    mean = unname(fitted(fit)[1:5])
  )
}

sandwiches <- function(fit) {
  types <- c("HC0", "HC1", "HC3")
  sapply(types, simplify = FALSE, function(type) {
    unname(sqrt(diag(sandwich::vcovCL(fit, d$id, type = type))))
  })
}
tight <- list(epsilon = 1e-14)
found <- list(
  formulas = sapply(formulas, one, simplify = FALSE),
  sandwiches = list(
    poisson = sandwiches(glm(y ~ x + half + g + offset(log(t)), poisson, d, control = tight)),
    between = sandwiches(glm(y ~ half, poisson, d, control = tight)),
    binomial = sandwiches(glm(cbind(s, m - s) ~ x + half + g, binomial, d, control = tight))
  )
)
writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = 10, na = "null"), "tests/peers/formulas.json")
