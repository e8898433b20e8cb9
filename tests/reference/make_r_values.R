# Writes r_values.json beside this script: Rscript tests/reference/make_r_values.R
# test_r_values.py makes the same calls in Python, under the same names.
suppressMessages({library(sandwich); library(plm); library(pscl); library(survival)})
values <- list()
keep <- function(..., value) values[[paste(...)]] <<- as.numeric(unlist(value))
estimates <- function(m) c(coef(m), sqrt(diag(vcov(m))))
outcome <- function(test) c(test$statistic, test$p.value)
tight <- glm.control(epsilon = 1e-14, maxit = 100)

data("PetersenCL", "InstInnovation", package = "sandwich")
data("Grunfeld", "Produc", "EmplUK", "Crime", package = "plm")
index <- c("firm", "year")

# Petersen's data, with the calls of Zeileis, Koell and Graham (2020)
m <- lm(y ~ x, PetersenCL)
short <- lm(y ~ x, subset(PetersenCL, !(firm == 1 & year == 10)))
keep("petersen firm", value = vcovCL(m, ~ firm))
keep("petersen firm HC0", value = vcovCL(m, ~ firm, type = "HC0", cadjust = FALSE))
keep("petersen multi0", value = vcovCL(m, ~ firm + year, multi0 = TRUE))
keep("petersen PL", value = vcovPL(m, ~ firm + year, adjust = FALSE))
keep("petersen PC", value = vcovPC(m, ~ firm + year))
for (pairwise in c(TRUE, FALSE))
  keep("petersen PC short", pairwise, value = vcovPC(short, ~ firm + year, pairwise = pairwise))
keep("petersen Fama-MacBeth", value = estimates(pmg(y ~ x, PetersenCL, index = rev(index))))

# The sandwich family, on least squares and on a logit
PetersenCL$high <- as.integer(PetersenCL$y > 0)
PetersenCL$block <- PetersenCL$firm %% 7 + PetersenCL$year %% 3
fits <- list(ols = lm(inv ~ value + capital, Grunfeld),
             logit = glm(high ~ x, binomial, PetersenCL, control = tight))
kernels <- c("Truncated", "Bartlett", "Parzen", "Tukey-Hanning", "Quadratic Spectral")
for (name in names(fits)) {
  m <- fits[[name]]
  keep(name, "bread", value = bread(m))
  keep(name, "meat", value = meat(m, adjust = TRUE))
  for (type in c("HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5"))
    keep(name, "HC", type, value = vcovHC(m, type = type))
  for (type in c("HC0", "HC1", if (name == "ols") c("HC2", "HC3"))) for (cadjust in c(TRUE, FALSE))
    keep(name, "CL", type, cadjust, value = vcovCL(m, ~ firm + year, type = type, cadjust = cadjust))
  for (kernel in kernels) for (aggregate in c(TRUE, FALSE))
    keep(name, "PL", kernel, aggregate,
         value = vcovPL(m, ~ firm + year, kernel = kernel, lag = 3, aggregate = aggregate))
  keep(name, "PC", value = vcovPC(m, ~ firm + year))
}
keep("logit OPG", value = vcovOPG(fits$logit))
keep("logit three-way", value = vcovCL(fits$logit, ~ firm + year + block))

# Other models. Hurdle coefficients are reordered as statsmodels has them, zero part first.
# Ownership is a share here: in percent, pscl's numerical Hessian is 0.1% off.
m <- hurdle(cites ~ I(institutions / 100) + log(capital / employment) + log(sales), InstInnovation,
            dist = "negbin", zero.dist = "poisson", control = hurdle.control(reltol = 1e-14))
table <- cbind(coef(m), sqrt(diag(vcovCL(m, ~ company)))) / c(1, 100, 1, 1)
keep("hurdle", value = table[c(5:8, 1:4), ])
for (ties in c("breslow", "efron"))
  keep("cox", ties, value = vcov(coxph(Surv(ceiling(time), status) ~ trt + age + strata(laser), diabetic,
                                       cluster = id, ties = ties, eps = 1e-11)))
m <- AER::ivreg(inv ~ value | capital + year, data = Grunfeld)
keep("2sls", value = vcovCL(m, Grunfeld$firm))

# Time series
data("Investment", package = "sandwich")
m <- lm(RealInv ~ RealGNP + RealInt, as.data.frame(Investment))
keep("hac default", value = vcovHAC(m))
keep("hac weights", value = vcovHAC(m, weights = c(1, 0.6, 0.2), prewhite = 1))
for (prewhite in 0:2) {
  keep("hac NeweyWest", prewhite, value = NeweyWest(m, prewhite = prewhite))
  keep("hac bandwidths", prewhite,
       value = c(bwAndrews(m, prewhite = prewhite), bwNeweyWest(m, prewhite = prewhite)))
}
for (kernel in kernels) keep("hac kernHAC", kernel, value = kernHAC(m, kernel = kernel))
for (method in c("truncate", "smooth")) keep("hac weave", method, value = weave(m, method = method))
keep("hac yule-walker", value = NeweyWest(m, lag = 3, prewhite = 2, ar.method = "yw"))
keep("hac diagnostics", value = attr(kernHAC(m, prewhite = 0, diagnostics = TRUE), "diagnostics"))
keep("hac bandwidth function", value = kernHAC(m, kernel = "Parzen", bw = bwNeweyWest))
series <- data.frame(flow = as.numeric(Nile), time = seq_along(Nile))
keep("hac poisson weave", value = weave(glm(flow ~ time, poisson, series, control = tight)))
keep("arma bandwidth", value = bwAndrews(lm(flow ~ time, series), approx = "ARMA(1,1)", prewhite = 0))
for (type in c("Andrews", "Newey-West")) keep("hac lrvar", type, value = lrvar(Nile, type = type))

# Few clusters
m <- lm(log(emp) ~ log(wage) + log(capital), EmplUK)
v <- clubSandwich::vcovCR(m, EmplUK$sector, type = "CR2")
tests <- clubSandwich::coef_test(m, v, test = "Satterthwaite")
keep("satterthwaite t", value = tests[c("SE", "df_Satt", "p_Satt")])
tests <- clubSandwich::Wald_test(m, clubSandwich::constrain_zero(2:3), v, test = "HTZ")
keep("satterthwaite F", value = tests[c("Fstat", "df_denom", "p_val")])

# Panel models, their covariances and the diagnostics, balanced and not
panels <- list(balanced = list(inv ~ value + capital, Grunfeld),
               unbalanced = list(y ~ x + z, transform(EmplUK, y = log(emp), x = log(wage), z = log(capital))))
for (name in names(panels)) {
  f <- panels[[name]][[1]]
  d <- panels[[name]][[2]]
  fit <- function(model, ...) do.call(plm, list(f, d, index = index, model = model, ...))
  for (model in c("pooling", "within", "random", "fd", "between"))
    keep(name, model, value = estimates(fit(model)))
  for (effect in c("time", "twoways")) keep(name, "within", effect, value = estimates(fit("within", effect = effect)))
  for (method in c("walhus", "amemiya", "nerlove"))
    keep(name, "random", method, value = estimates(fit("random", random.method = method)))
  keep(name, "random twoways", value = coef(fit("random", effect = "twoways")))
  keep(name, "fixef", value = summary(fixef(fit("within")))[, 1:2])
  keep(name, "mean group", value = estimates(pmg(f, d, index = index)))
  keep(name, "swamy", value = estimates(pvcm(f, d, index = index, model = "random")))
  for (model in c("pooling", "within", "random")) {
    p <- fit(model)
    for (type in c("HC0", "sss", "HC1", "HC3"))
      keep(name, model, "arellano", type, value = vcovHC(p, type = type))
    for (method in c("white1", "white2")) keep(name, model, method, value = vcovHC(p, method = method))
    keep(name, model, "SCC", value = vcovSCC(p, maxlag = 2))
    keep(name, model, "NW", value = vcovNW(p, maxlag = 2))
    keep(name, model, "DC", value = vcovDC(p))
    keep(name, model, "breusch_godfrey", value = outcome(pbgtest(p)))
    keep(name, model, "breusch_godfrey F", value = outcome(pbgtest(p, order = 2, type = "F")))
    keep(name, model, "durbin_watson", value = outcome(pdwtest(p)))
  }
  pooled <- fit("pooling")
  fe <- fit("within")
  if (name == "balanced") for (cluster in c("group", "time"))
    for (diagonal in c(TRUE, FALSE))
      keep(name, "BK", cluster, diagonal, value = vcovBK(fe, cluster = cluster, diagonal = diagonal))
  if (name == "balanced") keep(name, "diagavg", value = vcovSCC(fe, maxlag = 2, inner = "diagavg"))
  for (type in c("honda", "bp", "kw", "ghm"))
    keep(name, "effects_lm", type, value = outcome(plmtest(pooled, "twoways", type)))
  keep(name, "effects_f", value = outcome(pFtest(fe, pooled)))
  keep(name, "poolability", value = outcome(pooltest(fe, pvcm(f, d, index = index, model = "within"))))
  keep(name, "hausman", value = outcome(phtest(fe, fit("random"))))
  if (name == "balanced") {  # otherwise plm leaves the constant untransformed
    keep(name, "hausman aux", value = outcome(phtest(f, d, index = index, method = "aux")))
    keep(name, "hausman robust", value = outcome(phtest(f, d, index = index, method = "aux", vcov = vcovHC)))
  }
  keep(name, "unobserved_effects", value = outcome(pwtest(pooled)))
  for (test in c("ar", "re", "j")) keep(name, "bera_sosa_yoon", test, value = outcome(pbsytest(pooled, test = test)))
  keep(name, "wooldridge_fe", value = outcome(pwartest(fe)))
  for (h0 in c("fd", "fe")) keep(name, "wooldridge_fd", h0, value = outcome(pwfdtest(fit("fd"), h0 = h0)))
  units <- seq_along(unique(d$firm))
  near <- 1 * (abs(outer(units, units, "-")) %in% 1:2)
  dim(near) <- rep(length(units), 2)
  for (test in c("cd", "lm", "sclm", "bcsclm", "rho", "absrho")) {
    keep(name, "cross_dependence", test, value = pcdtest(fe, test = test)$statistic)
    if (test != "bcsclm") keep(name, "cross_dependence local", test, value = pcdtest(fe, test = test, w = near)$statistic)
  }
  keep(name, "cross_dependence per unit", value = outcome(pcdtest(f, d, index = index)))
}
keep("exact durbin_watson",
     value = outcome(pdwtest(plm(inv ~ value, subset(Grunfeld, firm > 6), index = index, model = "fd"))))
f <- log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
for (test in c("ar", "re", "j")) keep("produc bera_sosa_yoon", test, value = outcome(pbsytest(f, Produc, test = test)))
for (model in c("pooling", "within", "fd")) keep("produc gls", model, value = estimates(pggls(f, Produc, model = model)))
keep("grunfeld gls time", value = estimates(pggls(inv ~ value + capital, Grunfeld, effect = "time", model = "pooling")))
keep("indefinite gls", value = estimates(pggls(log(emp) ~ log(wage) + log(capital), EmplUK, model = "pooling")))

# Instruments
f <- lcrmrte ~ lprbarr + lpolpc + ldensity | ltaxpc + lmix + ldensity
for (model in c("pooling", "within", "between", "fd", "random")) {
  p <- plm(f, Crime, model = model)
  keep("iv", model, value = estimates(p))
  if (model %in% c("pooling", "within", "random")) keep("iv", model, "arellano", value = vcovHC(p))
}
keep("iv baltagi", value = estimates(plm(f, Crime, model = "random", inst.method = "baltagi")))

# Dynamic GMM
f <- log(emp) ~ lag(log(emp), 1) + log(wage) + log(capital) | lag(log(emp), 2:99)
for (transformation in c("d", "ld")) for (steps in 1:2) for (collapse in c(FALSE, TRUE)) {
  g <- pgmm(f, EmplUK, effect = "individual", model = c("onestep", "twosteps")[steps],
            transformation = transformation, collapse = collapse)
  keep("gmm", transformation, steps, collapse,
       value = c(coef(g), sqrt(diag(vcovHC(g))), sargan(g)$statistic))
  if (transformation == "d") keep("gmm serial", steps, collapse,
       value = sapply(1:2, function(order) mtest(g, order, vcov = vcovHC(g))$statistic))
}

# The known differences, which test_differences.py traces
holes <- Grunfeld[(Grunfeld$firm * 3 + Grunfeld$year) %% 7 != 0 & Grunfeld$year < 1945 + Grunfeld$firm, ]
components <- function(f, ...) ercomp(plm(f, holes, model = "random", ...))$sigma2
both <- plm(inv ~ value + capital, holes, effect = "twoways")
keep("holes fixef individual", value = fixef(both, "individual"))
keep("holes fixef time", value = fixef(both, "time"))
keep("holes nerlove", value = components(inv ~ value + capital, effect = "twoways", random.method = "nerlove"))
for (method in c("walhus", "amemiya"))
  keep("holes iv", method, value = components(inv ~ value | capital, random.method = method))
f <- log(emp) ~ lag(log(emp), 1) + log(wage) + log(capital) | lag(log(emp), 2:99)
keep("gmm one step, classical", value = vcov(pgmm(f, EmplUK, effect = "individual", model = "onestep")))
g <- pgmm(f, EmplUK, effect = "individual", model = "twosteps", transformation = "ld")
keep("gmm system serial", value = sapply(1:2, function(order) mtest(g, order, vcov = vcovHC(g))$statistic))
m <- lm(inv ~ value + capital, Grunfeld, weights = 1 / value)
for (inverse in c(TRUE, FALSE)) {
  v <- clubSandwich::vcovCR(m, Grunfeld$firm, type = "CR2", inverse_var = inverse)
  test <- clubSandwich::coef_test(m, v)
  keep("weighted satterthwaite", inverse, value = list(test$SE, test$df))
}

packages <- c("sandwich", "plm", "clubSandwich", "pscl", "survival", "AER")
versions <- sapply(packages, function(p) format(packageVersion(p)), simplify = FALSE)
entries <- sprintf('  "%s": %s', names(values), sapply(values, jsonlite::toJSON, digits = I(13)))
folder <- dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
writeLines(sprintf('{"versions": %s, "values": {\n%s\n}}', jsonlite::toJSON(versions, auto_unbox = TRUE),
                   paste(entries, collapse = ",\n")), file.path(folder, "r_values.json"))
