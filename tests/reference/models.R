# Writes models.csv. Run it in this folder: Rscript models.R
library(evd)
t <- c(0, 0.05, 0.3, 0.5, 0.85, 1)
w <- rbind(c(1, 0, 0), c(0.4, 0, 0.6), c(0.2, 0.3, 0.5), c(0.7, 0.2, 0.1), c(0.1, 0.8, 0.1))
two <- function(name, ...) data.frame(model = name, w1 = t, w2 = 1 - t, w3 = 0, A = abvevd(t, ...))
three <- function(name, ...) data.frame(model = name, w1 = w[, 1], w2 = w[, 2], w3 = w[, 3], A = amvevd(w, ...))
# evd orders the subsets 1, 2, 3, 12, 13, 23, 123.
write.csv(rbind(
  two("logistic2", dep = 1 / 2.5, model = "log"),
  two("asymmetric2", dep = 1 / 4, asy = c(0.3, 0.9), model = "alog"),
  two("negative2", dep = 1.5, model = "neglog"),
  two("husler_reiss2", dep = 2 / sqrt(1.7), model = "hr"),
  three("logistic3", dep = 1 / 3, model = "log"),
  three("cyclic", dep = rep(1 / 6, 4), model = "alog",
        asy = list(0.1, 0.1, 0.1, c(0.5, 0.2), c(0.2, 0.5), c(0.5, 0.2), c(0.2, 0.2, 0.2))),
  three("asymmetric3", dep = c(1 / 2, 1, 1, 1 / 5), model = "alog",
        asy = list(0, 0.3, 0.2, c(0.7, 0.1), c(0, 0), c(0, 0), c(0.3, 0.6, 0.8)))
), "models.csv", row.names = FALSE, quote = FALSE)
