# The REML log-likelihoods that nlme and glmmTMB reach: Rscript optima.R FOLDER
suppressMessages({library(nlme); library(glmmTMB); library(jsonlite)})
folder <- commandArgs(TRUE)[1]
structures <- fromJSON(file.path(folder, "structures.json"))
attempt <- function(fit) {
  tryCatch(suppressMessages(suppressWarnings(fit)), error = function(e) NA_real_)
}
found <- lapply(seq_along(structures), function(number) {
  d <- read.csv(file.path(folder, paste0(number - 1, ".csv")))
  d <- transform(d, visit = factor(k), id = factor(id), site = factor(site))
  name <- sub(" .*", "", structures[number])
  has_sites <- grepl("site", structures[number])
  form <- if (has_sites) ~ k | site/id else ~ k | id
  correlation <- switch(sub("h$", "", name), us = corSymm(form = form), cs = corCompSymm(form = form),
                        ar1 = corAR1(form = form), toep = corARMA(form = form, p = max(d$k) - 1),
                        sp_exp = corExp(form = if (has_sites) ~ time | site/id else ~ time | id))
  weights <- if (name == "us" || grepl("h$", name)) varIdent(form = ~ 1 | visit)
  by_nlme <- attempt(c(logLik(
    if (has_sites) lme(y ~ arm*visit + x, d, ~ 1 | site, correlation, weights)
    else gls(y ~ arm*visit + x, d, correlation, weights))))
  term <- switch(name, us = "us", csh = "cs", ar1 = "ar1", toeph = "toep", NULL)
  by_tmb <- if (is.null(term)) NA_real_ else attempt({
    right <- paste0("arm*visit + x + ", term, "(0 + visit | id)", if (has_sites) "+ (1 | site)")
    fit <- glmmTMB(reformulate(right, "y"), d, dispformula = ~ 0, REML = TRUE)
    # Its own figure has rounding errors of up to 0.3, so the likelihood is computed at its estimate.
    found <- VarCorr(fit)$cond
    V <- outer(d$id, d$id, "==") * found$id[d$k, d$k]
    if (has_sites) V <- V + outer(d$site, d$site, "==") * found$site[1, 1]
    root <- chol(V)
    whitened <- qr(backsolve(root, model.matrix(~ arm*visit + x, d), transpose = TRUE))
    residuals <- qr.resid(whitened, backsolve(root, d$y, transpose = TRUE))
    -sum(log(diag(root))) - sum(log(abs(diag(whitened$qr)))) - sum(residuals^2) / 2 -
      (nrow(d) - whitened$rank) / 2 * log(2 * pi)
  })
  c(by_nlme, by_tmb)
})
cat(toJSON(found, digits = NA, na = "null"))
