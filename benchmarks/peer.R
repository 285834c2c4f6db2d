# Times the R package marked, with its TMB back end, on the models that the speed benchmark gives rdfit.
# Usage: Rscript peer.R WORK FILE.csv, where WORK is one of the names below. "dipper" writes the file.
suppressMessages(library(marked))
arguments <- commandArgs(trailingOnly = TRUE)
read <- function() read.csv(arguments[2], colClasses = c(ch = "character"), stringsAsFactors = TRUE)

deviance_of <- function(data, formulas, ...) {
  formulas <- lapply(formulas, function(formula) list(formula = formula))
  capture.output(fit <- suppressMessages(
    crm(data, model.parameters = formulas, use.tmb = TRUE, hessian = TRUE, clean = FALSE, ...)
  ))
  fit$results$neg2lnl
}

cjs <- function(data, phi, p, ...) deviance_of(data, list(Phi = phi, p = p), model = "CJS", ...)

# The median time after a first fit, and then the deviances.
warm <- function(work, repeats) {
  found <- work()
  c(median(replicate(repeats, system.time(work())[["elapsed"]])), found)
}

found <- switch(arguments[1],
  dipper = {
    data(dipper)
    write.csv(dipper["ch"], arguments[2], row.names = FALSE)
    warm(function() c(cjs(dipper, ~1, ~1), cjs(dipper, ~1, ~time), cjs(dipper, ~time, ~1), cjs(dipper, ~time, ~time)), 5)
  },
  years = warm(function() cjs(read(), ~ 1 + (1 | time), ~1), 1),
  covariate = cjs(read(), ~ time + weight, ~time),
  sexes = cjs(read(), ~ time * sex, ~ time * sex, groups = "sex"),
  multistate = {
    processed <- process.data(read()[c("ch", "weight")], model = "Mscjs", strata.labels = c("A", "B", "C"))
    formulas <- list(S = ~ stratum + weight, p = ~ stratum + time, Psi = ~ -1 + stratum:tostratum)
    deviance_of(processed, formulas, ddl = make.design.data(processed))
  }
)
cat("\n", sprintf("%.4f", found), "\n")
