# spot-frailty by Laplace's approximation: Rscript glmmtmb.R ROWS.csv ANSWER.txt
# The answer holds the version, the fit's seconds, 1 if it converged, and the coefficients.

library(glmmTMB)

files <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(files[1])
rows$period <- factor(rows$period, levels = 0:max(rows$period))
rows$everyone <- factor(1)
covariates <- grep("^x[0-9]+$", names(rows), value = TRUE)
formula <- reformulate(c(covariates, "offset(log_period)", "ar1(0 + period | everyone)"), "event")

time <- system.time(fit <- glmmTMB(formula, rows, family = binomial("cloglog")))

converged <- fit$fit$convergence == 0 && fit$sdr$pdHess
numbers <- c(time[["elapsed"]], converged, fixef(fit)$cond)
writeLines(c(as.character(packageVersion("glmmTMB")), sprintf("%.17g", numbers)), files[2])
