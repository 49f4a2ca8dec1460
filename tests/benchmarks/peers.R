# R's side of peers.py. Arguments: the job, a file of doubles by column, rows, columns, repeats.
# The classes, if there are any, follow the last column.
suppressMessages({
  library(jsonlite); library(MASS); library(robustbase); library(mclust); library(randomForest)
})
given <- commandArgs(TRUE)
sizes <- as.integer(given[3:5])
columns <- matrix(readBin(given[2], "double", sizes[1] * (sizes[2] + 1)), sizes[1])
x <- columns[, seq_len(sizes[2])]
y <- if (ncol(columns) > sizes[2]) factor(columns[, ncol(columns)])

job <- switch(given[1],
  kmeans = function() kmeans(x, 3, nstart = 10)$tot.withinss,
  forest = function() randomForest(x, y)$err.rate[[500, "OOB"]],
  mcd = function() covMcd(x)$center,
  mixtures = function() {
    -max(mclustBIC(x, modelNames = c("EII", "VII", "EEI", "VVI"), verbose = FALSE), na.rm = TRUE)
  },
  sammon = function() sammon(dist(x), trace = FALSE)$stress,
  nonmetric = function() isoMDS(dist(x), trace = FALSE)$stress / 100
)
set.seed(1)
if (sizes[3] > 1) invisible(job())
seconds <- numeric(sizes[3])
# system.time() rounds to a millisecond, which is about what the smallest job takes.
for (i in seq_along(seconds)) {
  start <- Sys.time()
  answer <- job()
  seconds[i] <- as.numeric(Sys.time() - start, units = "secs")
}
cat(toJSON(list(seconds = median(seconds), answer = answer), digits = I(15), auto_unbox = TRUE))
