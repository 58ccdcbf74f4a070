# Fit the peers' models. Usage: Rscript peers.R JOBS ANSWERS
#
# JOBS holds KEY.json, with a model and the shapes of its columns, and KEY.bin, with their values.
# Each answer is written to ANSWERS/KEY.json: η at each line, and lme4's variances, or a failure.
suppressMessages({library(mgcv); library(lme4); library(jsonlite)})

PATIENCE <- 60  # CPU seconds for one design, after which the peer has failed
ADDITIVE <- c("squared", "huber", "exponential-squared", "absolute", "quantile")

read_columns <- function(job, path) {
  file <- file(path, "rb")
  on.exit(close(file))
  data <- lapply(job$shapes, function(shape) {
    values <- readBin(file, "double", prod(shape))
    if (length(shape) == 2) matrix(values, shape[1], byrow = TRUE) else values
  })
  for (name in unlist(job$factors)) data[[name]] <- factor(data[[name]])
  if (is.null(data[["trials"]])) data$trials <- rep(1, length(data$y))
  data
}

right_side <- function(job, data) {
  paste(c(job$terms, if (!is.null(data$logs)) "offset(logs)"), collapse = " + ")
}

# The basis and penalties of te(S, t, by = L). As t is constant along a line, the sum over S can
# come before the product of the two bases, which takes a small part of the time and the memory.
surface <- function(data, along_s, along_t) {
  margin <- function(values, k) {
    v <- unique(round(as.vector(values), 9))
    own <- smoothCon(s(v, bs = "cr", k = k), data.frame(v))[[1]]
    list(X = own$X, S = own$S[[1]], at = match(round(values, 9), v))
  }
  first <- margin(data$S, along_s)
  second <- margin(data$t, along_t)
  summed <- apply(first$X, 2, function(own) rowSums(data$L * own[first$at]))
  list(X = tensor.prod.model.matrix(list(summed, second$X[second$at, ])),
       S = tensor.prod.penalties(list(first$S, second$S)),
       rank = c((along_s - 2) * along_t, along_s * (along_t - 2)))
}

smooth.construct.given.smooth.spec <- function(object, data, knots) {
  object[c("S", "rank")] <- object$xt[c("S", "rank")]
  object$X <- Predict.matrix.given.smooth(object, data)
  object$df <- object$bs.dim <- ncol(object$X)
  object$null.space.dim <- 4
  object$C <- matrix(0, 0, object$df)
  object$side.constrain <- FALSE
  structure(object, class = "given.smooth")
}

Predict.matrix.given.smooth <- function(object, data) object$xt$X[data$line, , drop = FALSE]

# glmer.nb can stop short of the best dispersion, so lme4's likelihood is profiled over it here.
by_profile <- function(formula, data, start) {
  at <- function(logarithm) {
    glmer(formula, data, MASS::negative.binomial(exp(-logarithm)),
          glmerControl("bobyqa", calc.derivs = FALSE), start)
  }
  deviance <- function(logarithm) tryCatch(-logLik(at(logarithm))[1], error = function(error) 1e10)
  at(optimize(deviance, c(-9, 2), tol = 0.005)$minimum)
}

# REML for normal values, and Laplace's approximation for events and counts.
by_lme4 <- function(job, data) {
  formula <- as.formula(paste("y ~", right_side(job, data)))
  data <- as.data.frame(data)
  from <- function(start) switch(job$loss,
    squared = lmer(formula, data, control = exact, start = start),
    logistic = glmer(formula, data, binomial, glmerControl("bobyqa"), start, weights = trials),
    poisson = glmer(formula, data, poisson, glmerControl("bobyqa"), start),
    by_profile(formula, data, start))
  exact <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-9))
  fit <- from(NULL)
  # With a slope, lme4 can stop where the intercept's variance is zero, so it starts again.
  for (side in if (length(getME(fit, "theta")) == 3) c(-0.3, 0.3)) {
    other <- tryCatch(from(list(theta = c(0.3, side, 0.1))), error = function(error) fit)
    if (logLik(other) > logLik(fit)) fit <- other
  }
  variances <- lapply(VarCorr(fit), function(own) unname(diag(own)))
  if (job$loss == "squared") variances[["(noise)"]] <- sigma(fit)^2
  list(eta = unname(predict(fit)), variances = variances)
}

# mgcv has no quantile loss. So the basis and the prior come from a normal fit by REML, and the
# pinball loss takes the likelihood's place. Its weight, the density at the quantile over
# τ(1 − τ), makes its curvature equal the variance of its slope, as a log likelihood's does.
pinball <- function(fit, data, level) {
  y <- data$y
  X <- predict.gam(fit, data, type = "lpmatrix")
  stopifnot(sd(X %*% coef(fit) - fitted(fit)) < 1e-3)
  prior <- diag(1e-8, ncol(X))
  used <- 0
  for (smooth in fit$smooth) for (S in smooth$S) {
    own <- smooth$first.para:smooth$last.para
    used <- used + 1
    prior[own, own] <- prior[own, own] + fit$sp[used] * S / fit$sig2
  }
  residual <- y - fitted(fit)
  spread <- mad(residual)
  residual <- residual - quantile(residual, level)
  weight <- mean(dnorm(residual, sd = bw.nrd0(residual))) / (level * (1 - level))
  for (step in 1:30) {
    w <- weight / (2 * sqrt(residual^2 + (spread * max(0.02, 0.6^step))^2))
    root <- chol(crossprod(X * sqrt(w)) + prior)
    target <- crossprod(X, w * y + weight * (level - 0.5))
    residual <- y - drop(X %*% backsolve(root, backsolve(root, target, transpose = TRUE)))
  }
  y - residual
}

# REML throughout: gam for numbers, and bam for curves, with AR(1) noise where it is correlated.
fit_mgcv <- function(job, data, right) {
  formula <- as.formula(paste("y ~", right))
  if (job$loss == "multinomial") formula <- list(formula, as.formula(paste("~", right)))
  if (job$loss == "cox") data$trials <- data$event
  family <- switch(job$loss,
    huber = , "exponential-squared" = scat(), logistic = binomial(), poisson = poisson(),
    "negative-binomial" = nb(), gamma = Gamma("log"), multinomial = multinom(K = 2),
    cox = cox.ph(), gaussian())
  if (!job$curve) {
    return(gam(formula, family, data, weights = trials, select = job$select, method = "REML"))
  }
  correlated <- !is.null(data$first)
  data$first <- if (correlated) data$first == 1 else rep(TRUE, length(data$y))
  by_bam <- function(rho) {
    fit <- bam(formula, family, data, weights = trials, select = job$select, rho = rho,
               AR.start = first, discrete = 1e4)
    if (!isFALSE(fit$mgcv.conv)) return(fit)  # or else take the slower, safer method
    bam(formula, family, data, weights = trials, select = job$select, rho = rho, AR.start = first)
  }
  fit <- by_bam(0)
  if (!correlated) return(fit)
  residual <- data$y - fitted(fit)
  later <- which(!data$first)
  by_bam(cor(residual[later], residual[later - 1]))
}

# A basis size is written <usual|larger>. As a user would after gam.check, the peer fits again with
# the larger ones if any fixed smooth spends over 60% of its functions.
by_mgcv <- function(job, data) {
  sized <- function(which) gsub("<(\\d+)\\|(\\d+)>", which, right_side(job, data))
  fit <- fit_mgcv(job, data, sized("\\1"))
  spent <- vapply(fit$smooth, function(own) {
    !inherits(own, c("random.effect", "fs.interaction")) &&
      mean(fit$edf[own$first.para:own$last.para]) > 0.6
  }, TRUE)
  if (any(spent) && sized("\\1") != sized("\\2")) {
    fit <- tryCatch(fit_mgcv(job, data, sized("\\2")), error = function(error) fit)
  }
  eta <- fit$linear.predictors
  if (job$loss == "multinomial") eta <- t(cbind(0, eta))
  if (job$loss %in% c("absolute", "quantile")) eta <- pinball(fit, data, job$level)
  list(eta = as.vector(eta))
}

# The response is brought to an ordinary size for the fit, and the answer is taken back.
answer <- function(job, data) {
  centre <- 0
  unit <- 1
  if (job$loss %in% ADDITIVE) {
    centre <- median(data$y)
    unit <- sd(data$y)
    data$y <- (data$y - centre) / unit
  } else if (job$loss == "gamma") {
    centre <- mean(log(data$y))
    data$y <- data$y / exp(centre)
  }
  found <- if (job$engine == "lme4") by_lme4(job, data) else by_mgcv(job, data)
  found$eta <- centre + unit * found$eta
  found$variances <- lapply(found$variances, function(own) I(own * unit^2))
  found
}

folders <- commandArgs(trailingOnly = TRUE)
for (path in list.files(folders[1], "json$", full.names = TRUE)) {
  job <- fromJSON(path)
  data <- read_columns(job, sub("json$", "bin", path))
  set.seed(0)
  start <- proc.time()[[1]]
  setTimeLimit(cpu = PATIENCE, transient = TRUE)
  found <- tryCatch(suppressMessages(suppressWarnings(answer(job, data))),
                    error = function(error) list(failure = conditionMessage(error)))
  setTimeLimit()
  found$seconds <- proc.time()[[1]] - start
  partial <- tempfile(tmpdir = folders[2])
  write_json(found, partial, auto_unbox = TRUE, digits = NA, na = "null")
  file.rename(partial, file.path(folders[2], basename(path)))
}
