# Times the R packages secr and openCR on the models that the spatial benchmark gives rdfit, with two cores.
# Usage: Rscript spatial.R WORK CAPTURES.csv TRAPS.csv BUFFER DETECTOR. It prints the first density.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(secr))
rows <- read.csv(arguments[2])
listed <- read.csv(arguments[3])
listed <- listed[!duplicated(listed$trap), ]
layout <- read.traps(data = data.frame(x = listed$x, y = listed$y, row.names = listed$trap), detector = arguments[5])
if (is.null(rows$session)) rows$session <- 1
kept <- intersect(c("session", "id", "occasion", "trap", "mass"), names(rows))
captures <- make.capthist(rows[kept], layout, covnames = if ("mass" %in% kept) "mass")
buffer <- as.numeric(arguments[4])

closed <- function(formula) {
  fit <- secr.fit(captures, model = formula, buffer = buffer, CL = TRUE, trace = FALSE, ncores = 2)
  derived(fit)["D", "estimate"]
}

found <- suppressWarnings(switch(arguments[1],
  mass = closed(sigma ~ mass),
  plain = closed(sigma ~ 1),
  robust = {
    suppressMessages(library(openCR))
    mask <- make.mask(layout, buffer = buffer, spacing = 15, type = "trapbuffer")
    fit <- openCR.fit(captures, type = "JSSAsecrfCL", mask = mask, detectfn = "HHN", ncores = 2)
    derived(fit)$estimates$D[1]
  }
))
cat("\n", found, "\n")
