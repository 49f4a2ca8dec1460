# Distances, maps, clusters, outliers and two-way tables.
# Data: flower (Struyf, Hubert and Rousseeuw 1996, from the cluster package); hbk (Hawkins, Bradu
# and Kass 1984, from robustbase); galaxies (Postman, Huchra and Geller 1986, from MASS).
source("tests/reference/common.R")
suppressMessages({library(cluster); library(MASS); library(vegan); library(mclust)
                  library(dbscan); library(robustbase)})
set.seed(1)
arrests <- bundled("usarrests", row.names = 1)
iris4 <- bundled("iris")[, 1:4]
cars <- bundled("mtcars", row.names = 1)
faithful <- bundled("faithful")
roads <- as.dist(bundled("eurodist", row.names = 1, check.names = FALSE))
hbk <- saved("hbk", robustbase::hbk[, 1:3])
galaxies <- saved("galaxies", data.frame(velocity = MASS::galaxies))

gappy <- cluster::flower
gappy[cbind(c(1, 4, 4, 9, 12, 15), c(7, 4, 8, 6, 1, 3))] <- NA
flower <- saved("flower", gappy)
for (j in c(1, 2, 4)) flower[[j]] <- factor(flower[[j]])
flower$V3 <- flower$V3 == 1
flower$V5 <- factor(flower$V5, 1:3, ordered = TRUE)
flower$V6 <- factor(flower$V6, 0:20, ordered = TRUE)
gower <- function(...) as.vector(suppressWarnings(daisy(flower, "gower", ...)))

few <- as.matrix(arrests[1:12, ])
binary <- as.matrix(cbind(cars[1:12, c("vs", "am")], cars$hp[1:12] > 150, cars$wt[1:12] > 3.3))
distances <- lapply(list(
  euclidean = dist(few), manhattan = dist(few, "manhattan"),
  minkowski = dist(few, "minkowski", p = 3), sd = dist(scale(few)),
  range = dist(scale(few, scale = apply(few, 2, function(v) diff(range(v))))),
  mahalanobis = as.dist(sqrt(apply(few, 1, function(row) mahalanobis(few, row, cov(few))))),
  jaccard = dist(binary, "binary"), matching = dist(binary, "manhattan") / 4,
  gower = gower(), weighted = gower(weights = c(1, 1, 1, 3, 1, 1, 0.5, 1)),
  symmetric = gower(type = list(symm = 3))
), as.vector)

spaces <- list(roads = roads, arrests = dist(scale(arrests)), iris = dist(iris4),
               faithful = dist(scale(faithful)), cars = daisy(cars, "gower", warnBin = FALSE))
each <- function(names, f) sapply(names, f, simplify = FALSE)

classical <- each(c("roads", "arrests"), function(name) {
  fit <- cmdscale(spaces[[name]], 2, eig = TRUE)
  list(points = unname(fit$points), eig = fit$eig, gof = fit$GOF)
})
stress <- each(c("roads", "arrests", "cars"), function(name) {
  list(sammon = sammon(spaces[[name]], trace = FALSE)$stress,
       nonmetric = isoMDS(spaces[[name]], trace = FALSE)$stress / 100)
})
geodesic <- function(name, ...) {
  fit <- isomap(spaces[[name]], ndim = 3, ...)
  paths <- isomapdist(spaces[[name]], ...)
  list(points = unname(fit$points[, 1:2]), eig = fit$eig[1:3],
       residual = sapply(1:3, function(k) 1 - cor(paths, dist(fit$points[, 1:k]))^2))
}
isomaps <- list(arrests = geodesic("arrests", k = 4), iris = geodesic("iris", k = 30),
                roads = geodesic("roads", epsilon = 900))

trees <- each(names(spaces), function(name) {
  each(c("single", "complete", "average", "ward.D2"), function(linkage) {
    tree <- hclust(spaces[[name]], linkage)
    list(heights = tree$height, cut = unname(cutree(tree, 5)),
         cophenetic = cor(spaces[[name]], cophenetic(tree)))
  })
})
silhouettes <- each(c("arrests", "cars"), function(name) {
  found <- silhouette(cutree(hclust(spaces[[name]], "average"), 5), spaces[[name]])
  list(neighbor = found[, 2], width = found[, 3])
})
medoids <- each(c("roads", "arrests", "iris", "cars"), function(name) {
  lapply(2:6, function(k) with(pam(spaces[[name]], k), list(rows = id.med, objective = objective[[2]])))
})
means <- list(iris = sapply(2:6, function(k) kmeans(iris4, k, 100, 200)$tot.withinss),
              arrests = sapply(2:6, function(k) kmeans(scale(arrests), k, 100, 200)$tot.withinss))
mixture <- function(x, k, form) with(Mclust(x, k, form, verbose = FALSE), list(llf = loglik, df = df))
forms <- c("EII", "VII", "EEI", "VVI", "EEE", "VVV")
mixtures <- list(iris = each(forms, function(form) mixture(iris4, 3, form)),
                 galaxies = each(c("E", "V"), function(form) mixture(galaxies, 3, form)),
                 chosen = with(Mclust(iris4, modelNames = forms, verbose = FALSE),
                               list(k = G, form = modelName, bic = -bic)))
density <- function(x, eps, least) list(labels = dbscan(x, eps, least)$cluster,
                                        core = is.corepoint(x, eps, least))
densities <- list(iris = density(iris4, 0.4, 4), cars = density(spaces$cars, 0.1, 3),
                  knn = sort(unname(kNNdist(iris4, 3))))

robust <- function(x) with(covMcd(x), list(center = unname(center), cov = unname(cov),
                                           distances = unname(sqrt(mahalanobis(x, center, cov)))))
outliers <- list(classical = unname(sqrt(mahalanobis(hbk, colMeans(hbk), cov(hbk)))),
                 hbk = robust(hbk), faithful = robust(faithful), galaxies = robust(galaxies))

test <- function(table, ...) with(suppressWarnings(chisq.test(table, ...)), list(
  statistic = statistic[[1]], df = parameter[[1]], pvalue = p.value,
  expected = unname(expected), resid = unname(unclass(residuals)), std_resid = unname(unclass(stdres))))
tables <- list(three = test(table(cars$cyl, cars$gear)), yates = test(table(cars$vs, cars$am)),
               plain = test(table(cars$vs, cars$am), correct = FALSE),
               near = test(matrix(c(10, 10, 10, 11), 2)))
pictures <- list(intervals = co.intervals(faithful$eruptions, 6, 0.5),
                 box = boxplot.stats(cars$wt)$stats, scores = qnorm(ppoints(7)))

write_reference("explore", mget(c("distances", "classical", "stress", "isomaps", "trees",
  "silhouettes", "medoids", "means", "mixtures", "densities", "outliers", "tables", "pictures")))
