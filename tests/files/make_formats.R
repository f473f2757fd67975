# Writes formats/: one table as other programs save it, and table.csv, which is the same table.
# Run it in this folder. It needs haven, readxl, and LibreOffice's soffice on the path.
library(haven)
setwd("formats")
Sys.unsetenv("LD_LIBRARY_PATH")  # R's own hides the libraries of LibreOffice.

d <- data.frame(
  site = factor(c("south", "Café", NA, "south", "north"), c("south", "north", "Café")),
  dose = c(0.5, 1.048, 12.25, NA, 3),
  y = c(15L, 0L, 1200L, 7L, 4L),
  note = c("a b", "", "c", "d", "e")
)
write.csv(d, "table.csv", row.names = FALSE, na = "", fileEncoding = "UTF-8")

saveRDS(d, "gzip.rds")
saveRDS(d, "version2.rds", version = 2, compress = FALSE)
saveRDS(d, "ascii.rds", ascii = TRUE)
saveRDS(tibble::as_tibble(d), "tibble.rds", compress = "xz")
model <- glm(y ~ 1, poisson, d)$coefficients
helper <- function(x) x + 1
save(model, d, helper, file = "bzip2.rda", compress = "bzip2")
first <- d[1:2, ]
save(first, d, file = "two.rda")
saveRDS(model, "vector.rds")
saveRDS(data.frame(id = 1:2e9), "sequence.rds")

kinds <- data.frame(
  id = 1:3, gap = c(1L, NA, 3L), dead = c(TRUE, NA, FALSE), code = as.character(1:3),
  day = as.Date(c("2020-02-29", NA, "1960-01-01")), grade = ordered(c("b", "a", "b"), c("b", "a")),
  latin = iconv(c("é", NA, "e"), "UTF-8", "latin1"), row.names = c("u", "v", "w")
)
kinds$both <- cbind(dead = 1:3, alive = 4:6)
kinds$sex <- labelled(c(2, 1, 2), c(male = 1, female = 2))
saveRDS(kinds, "kinds.rds")

# In SPSS, 9 is declared to be missing. In Stata and SAS the gaps are .a and .A.
code <- as.numeric(d$site)
labels <- setNames(c(1, 2, 3), levels(d$site))
spss <- transform(d, site = labelled_spss(replace(code, 3, 9), c(labels, refused = 9), 9))
write_sav(spss, "spss.sav")
write_sav(spss, "spss.zsav", compress = "zsav")
stata <- transform(d, site = labelled(replace(code, 3, tagged_na("a")), c(labels, refused = tagged_na("a"))))
write_dta(stata, "stata.dta")
sas <- transform(d, site = replace(as.character(site), 3, ""), dose = replace(dose, 4, tagged_na("A")))
write_sas(sas, "sas.sas7bdat")
write_xpt(sas, "sas5.xpt", version = 5)
write_xpt(sas, "sas8.xpt", version = 8)
write_sav(data.frame(
  dead = labelled(c(1, 0, 1), c(alive = 0, died = 1)), y = labelled(c(1, 2, 99), c(many = 99)),
  g = labelled(c(1, 2, 3), c(low = 1, other = 2, other = 3))
), "labels.sav")

for (kind in c("xls", "ods")) {
  system2("soffice", c("--headless", "--infilter=CSV:44,34,76", "--convert-to", kind, "table.csv"))
  system2("soffice", c("--headless", "--convert-to", kind, "../untidy.fods"))
}

# R reads the same numbers back.
for (back in list(
  read_sav("spss.sav"), read_sav("spss.zsav"), read_dta("stata.dta"), read_sas("sas.sas7bdat"),
  read_xpt("sas5.xpt"), read_xpt("sas8.xpt"), readxl::read_xls("table.xls")
)) {
  stopifnot(all.equal(as.numeric(back$dose), d$dose), back$y == d$y)
}

# A workspace in which models stand before the table, and values that only R has.
local({
  fit <- glm(y ~ dose, poisson, d)
  bytes <- as.raw(1:3)
  places <- list(.BaseNamespaceEnv, as.environment("package:stats"))
  suppressWarnings(save(fit, bytes, places, d, file = "models.rda"))
})
windows <- "\x8a\x80"
Encoding(windows) <- "latin1"
saveRDS(data.frame(
  day = .Date(c(1, Inf, -Inf)), time = .POSIXct(c(Inf, 60, 1e18)), word = c(windows, "a", "b"),
  level = factor(c(windows, "a", "a")),
  answer = I(structure(c("y", "X", "n"), na_values = "X", class = c("haven_labelled_spss", "haven_labelled")))
), "edges.rds")
