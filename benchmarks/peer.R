# Times one call for speed.py. Arguments: data file, column names, family, repeats, the call.
# Prints the best seconds, the peak megabytes, and the slopes' standard errors.
suppressMessages({library(sandwich); library(plm)})
args <- commandArgs(TRUE)
columns <- strsplit(args[2], ",")[[1]]
values <- readBin(args[1], "double", file.size(args[1]) / 8)
d <- as.data.frame(matrix(values, ncol = length(columns), byrow = TRUE, dimnames = list(NULL, columns)))
d$firm <- if (args[3] == "text") paste("firm", d$firm) else as.integer(d$firm)
d$year <- as.integer(d$year)
formula <- reformulate(paste0("x", 1:10), "y")
call <- str2lang(args[5])
if ("m" %in% all.vars(call)) m <- if (args[3] == "poisson") glm(formula, poisson, d) else lm(formula, d)
if ("p" %in% all.vars(call)) p <- plm(formula, d, index = c("firm", "year"), model = "pooling")

set.seed(1)
times <- c()
before <- sum(gc(reset = TRUE)[, 2])
while (length(times) < as.integer(args[4]) && sum(times) < 2) {
  times <- c(times, system.time(v <- eval(call))[["elapsed"]])
}
usage <- gc()
cat(min(times), sum(usage[, ncol(usage)]) - before, format(tail(sqrt(diag(v)), 10), digits = 12), "\n")
