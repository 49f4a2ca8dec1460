# Discriminant analysis of wide and collinear data, divisive clustering, and pruning by alpha.
# The shares are simulated; the other data are credited where they are bundled or saved.
source("tests/reference/common.R")
suppressMessages({library(MASS); library(cluster); library(rpart); library(randomForest)
                  library(mclust)})
set.seed(1)
g <- rep(c("p", "q", "r"), 30)
parts <- matrix(rgamma(360, 3 + outer(as.integer(factor(g)), 0:3) %% 3), 90)
shares <- saved("shares", data.frame(round(100 * parts / rowSums(parts), 6), z = round(rnorm(90), 3), g))
cars <- bundled("mtcars", row.names = 1)
flowers <- bundled("iris")

discriminant <- function(formula, train, test) {
  fit <- suppressWarnings(lda(formula, train))
  list(svd = fit$svd, scaling = abs(fit$scaling), proba = unname(predict(fit, test)$posterior))
}
rounded <- shares
rounded[1:4] <- round(rounded[1:4], 1)

divided <- function(d) {
  tree <- diana(d)
  list(cophenetic = as.vector(cophenetic(as.hclust(tree))), coefficient = tree$dc)
}
arrests <- dist(scale(bundled("usarrests", row.names = 1)))
roads <- as.dist(bundled("eurodist", row.names = 1, check.names = FALSE))

scores <- predict(lda(Species ~ ., flowers))$x
x <- as.matrix(flowers[1:4])
grown <- rpart(mpg ~ wt + hp, cars, cp = 0, minsplit = 6, minbucket = 2, xval = 0)
eig <- cmdscale(roads, eig = TRUE)$eig
hbk <- read.csv("tests/reference/data/hbk.csv")

write_reference("off_the_path", list(
  shares = discriminant(g ~ ., shares, rounded),
  wide = discriminant(factor(cyl) ~ . - vs, cars[1:9, ], cars),
  structure = abs(cor(x, scores)),
  structure_within = abs(cor(resid(lm(x ~ flowers$Species)), resid(lm(scores ~ flowers$Species)))),
  diana = list(arrests = divided(arrests), roads = divided(roads), cars = divided(suppressWarnings(daisy(cars, "gower"))),
               tied = divided(dist(cars[c("cyl", "gear", "carb")], "manhattan"))),
  agnes = agnes(arrests, method = "average")$ac,
  alpha = unname(grown$cptable[, "CP"] * grown$frame$dev[1]),
  squared_fit = sum(eig[1:2]^2) / sum(eig^2),
  hbk = range(replicate(10, tail(randomForest(X1 ~ X2 + X3, hbk)$mse, 1))),
  mclust = -max(mclustBIC(cars[c("cyl", "vs", "am", "gear", "carb")], verbose = FALSE,
                          modelNames = c("EII", "VII", "EEI", "VVI", "EEE", "VVV")), na.rm = TRUE)
))
