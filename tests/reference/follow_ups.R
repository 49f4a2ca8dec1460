# What follows a linear fit, from stats, car, emmeans, systemfit, boot and psych.
source("tests/reference/common.R")
suppressMessages({ library(car); library(emmeans); library(systemfit); library(boot) })

read_saved <- function(name) {
  read.csv(sprintf("tests/reference/data/%s.csv", name), stringsAsFactors = TRUE, na.strings = "")
}
mtcars <- bundled("mtcars")
iris <- bundled("iris")
prestige <- read_saved("prestige")
plain <- function(x) unname(as.matrix(x))

four_tests <- function(H, E, df, error_df) {
  roots <- Re(eigen(solve(E, H))$values)
  roots[-seq_len(df)] <- 0
  t(sapply(list(car:::Pillai, car:::Wilks, car:::HL, car:::Roy), function(statistic) {
    s <- statistic(roots, df, error_df)
    c(df, s, pf(s[2], s[3], s[4], lower.tail = FALSE))
  }))
}

weighted <- lm(mpg ~ wt + factor(cyl), mtcars, weights = carb)
new_cars <- data.frame(wt = c(2, 4), cyl = c(4, 8), carb = c(1, 3))
prediction <- list(
  mean = plain(predict(weighted, new_cars, interval = "confidence", level = 0.9)),
  obs = plain(predict(weighted, new_cars, interval = "prediction", level = 0.9, weights = ~carb))
)
influence <- list(
  hat = unname(hatvalues(weighted)), rstandard = unname(rstandard(weighted)),
  rstudent = unname(rstudent(weighted)), cook = unname(cooks.distance(weighted)),
  covratio = unname(covratio(weighted)), dfbetas = plain(dfbetas(weighted)),
  outlier_p = unname(outlierTest(weighted, cutoff = Inf, n.max = Inf, order = FALSE)$p)
)

cars <- lm(cbind(mpg, qsec, hp) ~ wt + factor(cyl), mtcars)
L <- rbind(c(0, 1, 0, 0), c(0, 0, 1, -1))
M <- cbind(c(1, -1, 0), c(0, 1, 0.1))
C <- rbind(c(-4, 1), c(2, 0))
found <- linearHypothesis(cars, L, C, P = M)
hypothesis <- list(H = plain(found$SSPH), E = plain(found$SSPE),
                   tests = four_tests(found$SSPH, found$SSPE, found$df, found$df.residual))

means_of <- function(formula, data, by, ...) {
  grid <- suppressMessages(emmeans(do.call(lm, list(formula, data)), c("rep.meas", by), ...))
  plain(as.data.frame(grid)[c("emmean", "SE", "lower.CL", "upper.CL")])
}
jobs <- cbind(prestige, women) ~ type * log(income) + poly(education, 2)
grid <- suppressMessages(emmeans(lm(jobs, prestige), c("type", "rep.meas")))
marginal <- list(
  cyl = means_of(cbind(mpg, qsec) ~ factor(cyl) * factor(am) + log(hp) + vs, mtcars, "cyl"),
  cells = means_of(cbind(mpg, qsec) ~ factor(cyl) + factor(am) + wt, mtcars, c("am", "cyl"),
                   at = list(wt = 2.5)),
  type = means_of(jobs, na.omit(prestige), "type"),
  pairs = plain(mvcontrast(grid, "pairwise", mult.name = "rep.meas", adjust = "holm")[-1])
)

ok <- bundled("obrien_kaiser")
idata <- data.frame(phase = gl(3, 5), hour = gl(5, 1, 15))
wide <- lm(as.matrix(ok[-(1:2)]) ~ treatment * gender, ok,
           contrasts = list(treatment = contr.sum, gender = contr.sum))
repeated <- lapply(c(type2 = 2, type3 = 3), function(type) {
  found <- Anova(wide, idata = idata, idesign = ~ phase * hour, type = type)
  shown <- suppressWarnings(summary(found, multivariate = FALSE))
  list(
    terms = found$terms,
    wilks = t(sapply(seq_along(found$terms), function(i) {
      four_tests(found$SSP[[i]], found$SSPE[[i]], found$df[i], found$error.df)[2, ]
    })),
    univariate = plain(unclass(shown$univariate.tests)),
    mauchly = plain(unclass(shown$sphericity.tests)[c("phase", "hour", "phase:hour"), ]),
    corrected = plain(shown$pval.adjustments)
  )
})

# Kmenta (1986), Elements of Econometrics, 2nd edition, table 13-1. From systemfit.
data(Kmenta)
kmenta <- saved("kmenta", Kmenta)
equations <- list(demand = consump ~ price + income, supply = consump ~ price + farmPrice + trend)
system <- function(equations, data, maxiter) {
  fit <- systemfit(equations, "SUR", data = data, methodResidCov = "noDfCor", maxiter = maxiter,
                   tol = 1e-13)
  table <- coef(summary(fit))
  # systemfit takes 1 - pt(), which loses the digits of a small p-value.
  df <- unlist(lapply(fit$eq, function(equation) rep(df.residual(equation), length(coef(equation)))))
  stopifnot(max(abs(table[, 4] - 2 * pt(-abs(table[, 3]), df))) < 1e-15)
  table[, 4] <- 2 * pt(-abs(table[, 3]), df)
  list(coefficients = plain(table), cov = plain(fit$residCov),
       llf = as.numeric(logLik(fit)))
}
three <- list(a = mpg ~ wt + factor(cyl), b = qsec ~ hp + vs, c = disp ~ wt + hp)
sur <- list(kmenta = system(equations, kmenta, 1), cars = system(three, mtcars, 1),
            iterated = system(three, mtcars, 5000))

set.seed(1)
draws <- boot(mtcars, function(d, i) coef(lm(mpg ~ hp, d[i, ]))[2], 20000)
limits <- boot.ci(draws, type = c("basic", "perc", "bca"), L = empinf(draws, type = "jack"))
bootstrap <- list(basic = limits$basic[4:5], percentile = limits$percent[4:5], bca = limits$bca[4:5])

shape <- psych::mardia(iris[1:4], plot = FALSE)
two <- droplevels(iris[51:140, ])
y <- as.matrix(two[1:4])
mu <- c(6, 3, 5, 1.7)
# One variable, where Box's M is Bartlett's statistic before its correction.
bartlett <- bartlett.test(mpg ~ cyl, mtcars)$statistic * (1 + (sum(1 / c(10, 6, 13)) - 1 / 29) / 6)
p <- c(0.001, 0.02, 0.03, NA, 0.04, 0.3)
tests <- list(
  mardia = unlist(shape[c("b1p", "b2p", "skew", "small.skew", "kurtosis", "p.skew", "p.kurt")],
                  use.names = FALSE),
  two_sample = plain(anova(lm(y ~ Species, two), test = "Hotelling-Lawley"))[2, ],
  one_sample = plain(anova(lm(sweep(y, 2, mu) ~ 1), test = "Hotelling-Lawley"))[1, ],
  bartlett = unname(bartlett),
  adjusted = sapply(c("bonferroni", "holm", "hochberg", "BH", "BY"), p.adjust, p = p, simplify = FALSE)
)

write_reference("follow_ups", list(
  prediction = prediction, influence = influence, hypothesis = hypothesis, marginal = marginal,
  repeated = repeated, sur = sur, bootstrap = bootstrap, tests = tests,
  lda = plain(MASS::lda(Species ~ ., iris)$scaling),
  step = sapply(c("backward", "both"), function(direction) {
    found <- step(lm(mpg ~ (wt + hp + qsec + am)^2 + drat, mtcars), direction = direction, trace = 0)
    attr(terms(found), "term.labels")
  }, simplify = FALSE)
))
