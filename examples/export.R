# Writes the example records from R. Run it in this folder: Rscript export.R
library(evd)

by_year <- function(records, file) {
  write.csv(cbind(year = as.integer(rownames(records)), records), file, row.names = FALSE, quote = FALSE)
}
by_year(fox, "fox.csv")
by_year(sealevel, "sealevel.csv")

# The largest daily loss, in percent, in each whole block of 20 trading days.
losses <- -100 * diff(log(EuStockMarkets))
blocks <- nrow(losses) %/% 20
maxima <- apply(losses[seq_len(20 * blocks), ], 2, tapply, rep(seq_len(blocks), each = 20), max)
write.csv(round(maxima, 4), "eustock_losses.csv", row.names = FALSE, quote = FALSE)
