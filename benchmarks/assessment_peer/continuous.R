# Fit continuous.cpp to a table of year, catch and index.
# Usage: Rscript continuous.R compile SOURCE
#        Rscript continuous.R fit LIBRARY DATA.csv OUT.csv REPEATS
#        Rscript continuous.R assess LIBRARY DATA.csv OUT.csv PEELS
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
if (job == "compile") {
  setwd(dirname(arguments[2]))
  quit(status = compile(basename(arguments[2]), flags = "-O2", framework = "TMBad"))
}
dyn.load(dynlib(arguments[2]))
rows <- read.csv(arguments[3])
count <- as.integer(arguments[5])

taped <- function(rows) {
  years <- nrow(rows)
  node <- c(1:years, 0:(years - 1)) * 16
  in_time <- order(node)
  K <- 4 * max(rows$catch)
  MakeADFun(
    data = list(
      observed = log(c(rows$catch, rows$index))[in_time], node = node[in_time],
      steps = rep(c(16, 0), each = years)[in_time], reported = c(0:years * 16, years * 16 - 1), dt = 1 / 16
    ),
    # The same starting values as fishweb's.
    parameters = list(
      log_m = log(mean(rows$catch)), log_K = log(K), log_n = log(2), log_q = mean(log(rows$index)) + log(2 / K),
      log_sb = log(0.2), log_sf = log(0.2), log_si = log(0.2), log_sc = log(0.2),
      log_B = rep(log(K / 2), years * 16 + 1),
      log_F = approx(1:years * 16 - 8, log(2 * rows$catch / K), 0:(years * 16), rule = 2)$y
    ),
    random = c("log_B", "log_F"), DLL = basename(arguments[2]), silent = TRUE
  )
}

fitted <- function(model) {
  best <- suppressWarnings(nlminb(model$par, model$fn, model$gr))
  report <- sdreport(model, getReportCovariance = FALSE)
  last <- max(which(names(report$value) == "log_b_ratio"))
  data.frame(nll = best$objective, log_b_ratio = report$value[[last]], sd = report$sd[[last]])
}

if (job == "fit") {
  runs <- lapply(seq_len(count), function(run) {
    taping <- system.time(model <- taped(rows))[["elapsed"]]
    fitting <- system.time(found <- fitted(model))[["elapsed"]]
    cbind(found, taping, fitting)
  })
  write.csv(do.call(rbind, runs), arguments[4], row.names = FALSE)
} else {
  model <- taped(rows)
  found <- fitted(model)
  ahead <- suppressWarnings(oneStepPredict(
    model, "observed", "keep", method = "oneStepGaussianOffMode", discrete = FALSE,
    conditional = 1:2, subset = 3:(2 * nrow(rows)), trace = FALSE
  ))
  ahead$series <- ifelse(model$env$data$steps[-(1:2)] > 0, "catch", "index")
  tests <- lapply(split(ahead$residual, ahead$series), function(x) {
    list(t.test(x), Box.test(x, lag = 4, fitdf = 1), shapiro.test(x))
  })
  peels <- lapply(seq_len(count), function(peel) fitted(taped(head(rows, -peel))))
  write.csv(ahead[c("series", "residual")], arguments[4], row.names = FALSE)
}
