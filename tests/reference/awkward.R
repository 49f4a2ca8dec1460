# Nearly collinear columns, extreme values, and a cell of two rows.
source("tests/reference/common.R")
suppressMessages({library(MASS); library(robustbase)})

# Tubb, Parker and Nickless (1980), Archaeometry 22, as in carData.
invisible(saved("pottery", carData::Pottery))

# Made-up times. Every statistic below is the same for (start, end) as for (start, duration).
set.seed(1)
start <- round(runif(60, 0, 1e6))
g <- rep(c("a", "b"), 30)
times <- saved("times", data.frame(g, start, end = start + round(rnorm(60, 60 + 4 * (g == "b"), 5), 1)))
y <- cbind(times$start, times$end - times$start)
tests <- summary(manova(y ~ g), test = "Hotelling-Lawley")$stats
mcd <- covMcd(y, nsamp = "exact")

iris <- bundled("iris")
one_cell <- iris[1:4]
one_cell[4, 1] <- 9999999999
one_row <- iris
one_row[4, 1:4] <- 99999
# LDA is the same for any full-rank combinations. In these, only one column holds the extreme value.
differences <- function(d) data.frame(d[1], d[2:4] - d[[1]], Species = d$Species)
two_classes <- droplevels(iris[51:150, ])
two_classes[4, 1:4] <- 99999999

write_reference("awkward", list(
  f = tests[1, "approx F"], pvalue = tests[1, "Pr(>F)"],
  distances = sqrt(mahalanobis(y, colMeans(y), cov(y))),
  mcd = sqrt(mahalanobis(y, mcd$center, mcd$cov)),
  kmeans = kmeans(one_cell, 8, nstart = 500, iter.max = 50)$tot.withinss,
  qda = unname(predict(qda(Species ~ ., one_row))$posterior),
  lda = unname(predict(lda(Species ~ ., differences(two_classes)))$posterior)
))
