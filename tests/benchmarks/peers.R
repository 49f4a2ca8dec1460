# R's side of peers.py. Arguments: the job, a file of doubles by column, rows, columns, repeats.
suppressMessages({library(jsonlite); library(MASS); library(robustbase); library(mclust)})
given <- commandArgs(TRUE)
sizes <- as.integer(given[3:5])
x <- matrix(readBin(given[2], "double", sizes[1] * sizes[2]), sizes[1])

job <- switch(given[1],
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
for (i in seq_along(seconds)) seconds[i] <- system.time(answer <- job())[["elapsed"]]
cat(toJSON(list(seconds = median(seconds), answer = answer), digits = I(15), auto_unbox = TRUE))
