# Runs surveillance::farringtonFlexible on every series of a tidy table.
#
#   Rscript farrington.R DEATHS.csv OUT.csv START END CUTOFF [ARGUMENT=VALUE]...
#
# DEATHS.csv has the columns series, date, deaths and optionally population. The arguments
# override farringtonFlexible's control list. Prints the seconds spent fitting.
suppressPackageStartupMessages(library(surveillance))

arguments <- commandArgs(trailingOnly = TRUE)
deaths <- read.csv(arguments[1])
deaths$date <- as.Date(deaths$date)
dates <- as.Date(arguments[3:5])

control <- list(
  b = 4, w = 3, noPeriods = 10, pastWeeksNotIncluded = 26, reweight = TRUE,
  weightsThreshold = 2.58, pThresholdTrend = 1, thresholdMethod = "nbPlugin",
  alpha = 0.025, limit54 = c(0, 4), glmWarnings = FALSE
)
for (pair in strsplit(arguments[-(1:5)], "=")) {
  control[[pair[1]]] <- type.convert(pair[2], as.is = TRUE)
}

fit_series <- function(rows) {
  counts <- ifelse(rows$date > dates[3], NA, rows$deaths)
  targets <- which(rows$date >= dates[1] & rows$date <= dates[2])
  population <- if (!is.null(rows$population)) matrix(rows$population)
  series <- sts(counts, epoch = as.numeric(rows$date), epochAsDate = TRUE, population = population)
  fit <- farringtonFlexible(series, c(control, list(range = targets)))
  data.frame(
    series = rows$series[1], date = rows$date[targets],
    expected = signif(as.vector(fit@control$mu0Vector), 9),
    dispersion = signif(as.vector(fit@control$phiVector), 7),
    upper = as.vector(upperbound(fit))
  )
}

seconds <- system.time(fits <- lapply(split(deaths, deaths$series), fit_series))
write.csv(do.call(rbind, fits), arguments[2], row.names = FALSE, quote = FALSE)
cat(seconds[["elapsed"]], "\n")
