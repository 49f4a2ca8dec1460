# Descriptives, tests of one response, correlations, distances of amounts, PERMANOVA by pair and
# within strata, interaction contrasts, slopes, and effect sizes of repeated measures.
source("tests/reference/common.R")
suppressMessages({library(psych); library(car); library(vegan); library(emmeans); library(afex)})
table_of <- function(name) {
  read.csv(file.path("tests/reference/data", paste0(name, ".csv")),
           stringsAsFactors = TRUE, na.strings = "")
}
plain <- function(x) unname(as.matrix(x))
out <- list()

air <- table_of("airquality")
measures <- c("Ozone", "Solar.R", "Wind")
by_month <- function(f) do.call(rbind, lapply(measures, function(v) {
  do.call(rbind, lapply(split(air[[v]], air$Month), f))
}))
shown <- c("n", "mean", "sd", "median", "min", "max", "skew", "kurtosis")
out$describe <- plain(by_month(function(x) as.data.frame(psych::describe(x))[shown]))
out$shapiro <- plain(by_month(function(x) unlist(shapiro.test(x)[1:2])))
for (center in c("median", "mean")) out$levene[[center]] <- plain(t(sapply(measures, function(v) {
  test <- leveneTest(air[[v]], interaction(air$Month, air$Day > 15), center = get(center))
  c(test$F[1], test$Df, test$`Pr(>F)`[1])
})))
for (method in c("pearson", "spearman")) {
  test <- corr.test(air[c(measures, "Temp")], method = method, adjust = "none")
  out$corr[[method]] <- list(n = plain(test$n), ci = plain(test$ci[c("lower", "upper", "p")]))
}

savings <- bundled("savings")
y <- scale(savings[c("sr", "dpi", "ddpi")])
x <- scale(savings[c("pop15", "pop75")])
fit <- stats::cancor(x, y)
out$cancor <- list(
  x = plain(fit$xcoef * 7), y = plain(fit$ycoef[, 1:2] * 7),
  y_redundancy = colMeans(cor(y, x %*% fit$xcoef)^2),
  x_redundancy = colMeans(cor(x, y %*% fit$ycoef[, 1:2])^2)
)

dune <- table_of("dune")
species <- dune[1:30]
out$distances <- list(
  canberra = c(vegdist(species, "canberra")), jaccard = c(vegdist(species, "jaccard")),
  hellinger = c(dist(decostand(species, "hellinger"))),
  aitchison = c(vegdist(species + 1, "aitchison"))
)
set.seed(1)
by_pair <- function(right, by, row, blocked = FALSE) {
  t(combn(levels(dune$Management), 2, function(pair) {
    rows <- droplevels(dune[dune$Management %in% pair, ])
    d <- vegdist(rows[1:30])
    table <- adonis2(reformulate(right, "d"), rows, by = by, permutations = 9999,
                     strata = if (blocked) rows$Use)
    unlist(table[row, 2:5], use.names = FALSE)
  }))
}
out$pairs <- list(
  alone = by_pair("Management", "terms", 1), after = by_pair("A1 + Management", "terms", 2),
  margin = by_pair("Management + A1", "margin", 1), strata = by_pair("Management", "terms", 1, TRUE)
)

means <- table_of("means")
cars <- transform(bundled("mtcars"), cyl = factor(cyl), am = factor(am))
chicks <- transform(table_of("mixed_chicks"), Diet = factor(Diet))
obk <- transform(table_of("repeated_obk"), hour = factor(hour))
numbers <- function(x) {
  x <- as.data.frame(x)
  plain(x[c("estimate", "SE", "p.value")])
}
twice <- function(fit, by, ...) numbers(contrast(emmeans(fit, by), interaction = "pairwise", ...))
repeated <- aov_ez("id", "score", obk, between = "treatment", within = c("phase", "hour"))
mixed <- lmerTest::lmer(weight ~ Time * Diet + (Time | Chick), chicks)
out$interaction <- suppressMessages(list(
  two = twice(lm(y ~ a * b + x, means), ~ a * b),
  three = twice(lm(score ~ treatment * phase * gender, obk), ~ treatment * phase * gender),
  by = numbers(contrast(emmeans(lm(score ~ treatment * phase * gender, obk),
                                ~ treatment * phase | gender),
                        interaction = "pairwise", adjust = "holm")),
  logit = twice(glm(h ~ a * b, binomial, means, control = list(epsilon = 1e-14)), ~ a * b),
  repeated = twice(repeated, ~ treatment * phase)
))
out$slopes <- list(
  tukey = numbers(pairs(emtrends(lm(mpg ~ wt * cyl, cars), "cyl", "wt"))),
  by = numbers(pairs(emtrends(lm(mpg ~ wt * (cyl + am), cars), ~ cyl | am, "wt"), adjust = "holm")),
  poly = numbers(contrast(emtrends(lm(mpg ~ wt * cyl, cars), "cyl", "wt"), "poly")),
  mixed = numbers(pairs(emtrends(mixed, "Diet", "Time", lmer.df = "satterthwaite"))),
  logit = numbers(pairs(emtrends(glm(h ~ a * z, binomial, means, control = list(epsilon = 1e-14)),
                                 "a", "z")))
)
sizes <- function(fit) cbind(anova(fit, es = "pes")$pes, anova(fit, es = "ges")$ges)
out$aov <- list(sizes = sizes(repeated), resid = suppressMessages(sort(residuals(repeated))))
cars$id <- 1:32
out$aov$between <- suppressMessages(anova(aov_car(mpg ~ cyl * am + Error(id), cars))$F)
write_reference("everyday", out, digits = 12)
