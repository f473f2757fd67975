# Writes effects.json: marginal means, small-sample inference and the zero part, by R's packages.
# From the root: Rscript tests/peers/make_effects.R

suppressMessages(library(emmeans))
d <- read.csv("tests/peers/mixed.csv")
d$b <- d$b == "True"
tight <- glm.control(epsilon = 1e-12, maxit = 100)

# Marginal means. Each table has the estimate, its standard error, its interval and any p-value.
numbers <- function(table, columns) {
  found <- as.data.frame(table)
  first <- which(names(found) == "SE") - 1
  unname(as.matrix(found[intersect(c(names(found)[first], "SE", columns), names(found))]))
}
ends <- c("asymp.LCL", "asymp.UCL", "lower.CL", "upper.CL")
grid <- function(fit, spec, ...) {
  found <- emmeans(fit, spec, type = "response", ...)
  compared <- function(adjust) numbers(summary(pairs(found), TRUE, adjust = adjust), c(ends, "p.value"))
  c(list(means = numbers(summary(found), ends)), sapply(c("tukey", "holm", "none"), compared, simplify = FALSE))
}
zinb <- pscl::zeroinfl(y0 ~ x + g + b | z + g, d, dist = "negbin", reltol = 1e-14)
means <- list(
  quine = grid(MASS::glm.nb(Days ~ Eth * Age + Sex * Age + Lrn, MASS::quine, control = tight), ~ Age | Eth),
  offset = grid(glm(y ~ g * b + log(z) + half + factor(k) + offset(log(t)), poisson, d, control = tight), ~g),
  at = grid(glm(y ~ g + poly(x, 2) + b, poisson, d, control = tight), ~ x | g, at = list(x = 1:3)),
  quasi = grid(glm(cbind(s, m - s) ~ factor(k) + x + g, quasibinomial, d, control = tight), ~k, df = 193),
  probit = grid(glm(cbind(s, m - s) ~ g + x + b, binomial("probit"), d, control = tight), ~g),
  zinb = grid(zinb, ~g)
)

# The zero part
zeros <- lapply(list(zero = pscl::zeroinfl, hurdle = pscl::hurdle), function(fitter) {
  fit <- fitter(y0 ~ x + g + b | z + g, d, dist = "negbin", reltol = 1e-14)
  without <- fitter(y0 ~ x + g + b | z, d, dist = "negbin", reltol = 1e-14)
  list(
    count = unname(predict(fit, type = "count")[1:3]),
    probability = unname(predict(fit, type = "prob")[1:3, 1:5]),
    wald = lmtest::waldtest(fit, without, test = "Chisq")$Chisq[2],
    ratio = lmtest::lrtest(fit, without)$Chisq[2]
  )
})
zeros$zero$zero <- unname(predict(zinb, type = "zero")[1:3])

# glmmTMB's REML is the Cox-Reid adjusted likelihood, where there is no random effect.
few <- d[1:24, ]
reml <- function(formula, family, ...) {
  fit <- glmmTMB::glmmTMB(formula, few, family, REML = TRUE, ...)
  list(mean = unname(glmmTMB::fixef(fit)$cond), dispersion = unname(glmmTMB::fixef(fit)$disp))
}
restricted <- list(
  nb2 = reml(y ~ x + g, glmmTMB::nbinom2), nb1 = reml(y ~ x + g, glmmTMB::nbinom1),
  betabinomial = reml(cbind(s, m - s) ~ x + g, glmmTMB::betabinomial),
  regression = reml(y ~ x + g, glmmTMB::nbinom2, dispformula = ~half)
)

# Bell and McCaffrey's sandwich. The working regression of a GLM, with its weights multiplied in.
some <- d[d$id < 9 & (d$id %% 3 > 0 | d$b), ]
reduced <- function(fit) {
  root <- sqrt(fit$weights)
  X <- model.matrix(fit) * root
  working <- lm(drop(X %*% coef(fit)) + residuals(fit, "working") * root ~ 0 + X)
  each <- clubSandwich::coef_test(working, "CR2", cluster = some$id)
  joint <- clubSandwich::Wald_test(working, clubSandwich::constrain_zero(4:5), "CR2", cluster = some$id)
  list(se = each$SE, df = each$df_Satt, p = each$p_Satt, joint = c(joint$Fstat, joint$p_val))
}
sandwiches <- list(
  poisson = reduced(glm(y ~ x + half + g, poisson, some, control = tight)),
  binomial = reduced(glm(cbind(s, m - s) ~ x + half + g, binomial, some, control = tight))
)

packages <- c("emmeans", "pscl", "glmmTMB", "clubSandwich")
found <- list(
  versions = sapply(packages, function(p) format(packageVersion(p)), simplify = FALSE),
  means = means, zeros = zeros, restricted = restricted, sandwiches = sandwiches
)
writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(10)), "tests/peers/effects.json")
