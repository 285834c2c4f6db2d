# Times the R package marked, with its TMB back end, on the models that speed.py gives rdfit.
# Usage: Rscript peer.R dipper OUT.csv | Rscript peer.R covariate DATA.csv | Rscript peer.R multistate DATA.csv
suppressMessages(library(marked))
arguments <- commandArgs(trailingOnly = TRUE)

deviance_of <- function(data, phi, p) {
  formulas <- list(Phi = list(formula = phi), p = list(formula = p))
  capture.output(fit <- suppressMessages(
    crm(data, model = "CJS", model.parameters = formulas, use.tmb = TRUE, hessian = TRUE, clean = FALSE)
  ))
  fit$results$neg2lnl
}

if (arguments[1] == "dipper") {
  data(dipper)
  write.csv(dipper["ch"], arguments[2], row.names = FALSE)
  four <- function() {
    c(deviance_of(dipper, ~1, ~1), deviance_of(dipper, ~1, ~time),
      deviance_of(dipper, ~time, ~1), deviance_of(dipper, ~time, ~time))
  }
  found <- four()
  cat("\n", median(replicate(5, system.time(four())[["elapsed"]])), sprintf("%.4f", found), "\n")
} else if (arguments[1] == "multistate") {
  data <- read.csv(arguments[2], colClasses = c(ch = "character"))
  processed <- process.data(data[c("ch", "weight")], model = "Mscjs", strata.labels = c("A", "B", "C"))
  formulas <- list(
    S = list(formula = ~ stratum + weight), p = list(formula = ~ stratum + time),
    Psi = list(formula = ~ -1 + stratum:tostratum)
  )
  capture.output(fit <- suppressMessages(
    crm(processed, make.design.data(processed), model.parameters = formulas, use.tmb = TRUE, hessian = TRUE, clean = FALSE)
  ))
  cat("\n", sprintf("%.4f", fit$results$neg2lnl), "\n")
} else {
  data <- read.csv(arguments[2], colClasses = c(ch = "character"))
  cat("\n", sprintf("%.4f", deviance_of(data, ~ time + weight, ~time)), "\n")
}
