# Draws three synthetic data sets, and writes them with their reference figures (seeded.json).
# Run it in this folder with `Rscript seeded.R`. It needs the packages lme4 and jsonlite.

library(lme4)
set.seed(1)

# The figures are computed from the rounded numbers in the file, which are what the tests read.
store <- function(data, name) {
  file <- paste0(name, ".csv")
  write.csv(data, file, row.names = FALSE, quote = FALSE)
  read.csv(file)
}

# Heights of siblings: 200 families of very unequal size, some with one child.
family <- rep(1:200, pmin(1 + rnbinom(200, size = 4, mu = 3.5), 15))
sex <- sample(c("female", "male"), length(family), replace = TRUE)
height <- 64 + 5 * (sex == "male") + rnorm(200, sd = 1.5)[family] + rnorm(length(family), sd = 2)
siblings <- store(data.frame(family, sex, height = round(height, 1)), "siblings")

# A binary outcome at up to seven visits. The latent variance is so large that many patients never
# change, which is the hard case for quadrature.
n_visits <- sample(1:7, 250, replace = TRUE, prob = c(1, 1, 1, 1, 2, 4, 30))
patient <- rep(1:250, n_visits)
time <- c(0, 1, 2, 3, 6, 9, 12)[sequence(n_visits)] * runif(length(patient), 0.9, 1.1)
chance <- plogis(-1.7 - 0.45 * time + rnorm(250, sd = 4)[patient])
outcome <- ifelse(runif(length(patient)) < chance, "ill", "well")
visits <- store(data.frame(patient, time = round(time, 2), outcome), "visits")

# Yearly scores of pupils in 40 schools, with unequal sizes at both levels.
school_of_pupil <- rep(1:40, sample(2:25, 40, replace = TRUE))
n_years <- sample(2:6, length(school_of_pupil), replace = TRUE)
pupil <- rep(seq_along(n_years), n_years)
school <- school_of_pupil[pupil]
year <- sequence(n_years) - sample(1:3, length(n_years), replace = TRUE)[pupil]
score <- 0.75 * year + rnorm(40, sd = 0.45)[school] + rnorm(length(n_years), sd = 0.8)[pupil] +
  rnorm(length(pupil), sd = 0.6)
pupils <- store(data.frame(school, pupil, year, score = round(score, 2)), "pupils")

# Fits by lme4 and aov ----------------------------------------------------------------------------

tight <- list(rhobeg = 1e-2, rhoend = 1e-10)

linear_fit <- function(formula, data, reml) {
  lmer(formula, data, REML = reml, control = lmerControl(optimizer = "bobyqa", optCtrl = tight))
}

variances <- function(fit) with(as.data.frame(VarCorr(fit)), setNames(vcov, grp))

two_levels <- function(formula, reml) {
  fit <- linear_fit(formula, siblings, reml)
  parts <- variances(fit)
  figures <- list(rho = parts[[1]] / sum(parts), variance = sum(parts), loglik = c(logLik(fit)))
  if (length(fixef(fit)) == 1) {
    return(c(figures, mean = fixef(fit)[[1]]))
  }
  c(figures, list(coef = as.list(fixef(fit)), se = as.list(coef(summary(fit))[, "Std. Error"])))
}

three_levels <- function(formula) {
  fit <- linear_fit(formula, pupils, reml = TRUE)
  list(components = as.list(variances(fit)), reml_loglik = c(logLik(fit)))
}

binary <- function(formula) {
  control <- glmerControl(optimizer = "bobyqa", optCtrl = tight, tolPwrss = 1e-12)
  fit <- glmer(formula, visits, binomial, nAGQ = 100, control = control)
  variance <- variances(fit)[[1]]
  rho <- variance / (variance + pi^2 / 3)
  list(variance = variance, rho = rho, coefficients = as.list(fixef(fit)))
}

sizes <- c(table(siblings$family))
k <- length(sizes)
squares <- summary(aov(height ~ factor(family), siblings))[[1]]
msb <- squares[1, "Mean Sq"]
msw <- squares[2, "Mean Sq"]

# The interval is that for equal sizes, with the effective size n0 in place of the common size.
anova_figures <- function() {
  n0 <- (sum(sizes) - sum(sizes^2) / sum(sizes)) / (k - 1)
  df <- squares$Df
  rho_of <- function(f) (f - 1) / (f + n0 - 1)
  limits <- rho_of(msb / msw / qf(c(0.975, 0.025), df[1], df[2]))
  list(
    icc = rho_of(msb / msw), n0 = n0, msb = msb, msw = msw, F = squares[1, "F value"],
    df1 = df[1], df2 = df[2], p = squares[1, "Pr(>F)"], lower = limits[1], upper = limits[2]
  )
}

# Methods that no package has, evaluated from their definitions with dense matrices ---------------

# Generalised least squares under the correlation rho, the exact F statistic, and its roots.
exact_inference <- function(formula) {
  X <- model.matrix(formula, siblings)
  y <- siblings$height
  same_family <- outer(siblings$family, siblings$family, "==")
  within <- lm(y ~ X + factor(siblings$family))
  df <- c(within$rank - ncol(X), within$df.residual)
  gls <- function(rho) {
    root <- chol(diag(length(y)) + rho / (1 - rho) * same_family)
    lm.fit(backsolve(root, X, transpose = TRUE), backsolve(root, y, transpose = TRUE))
  }
  sse <- deviance(within)
  f <- function(rho) (sum(gls(rho)$residuals^2) - sse) / df[1] / (sse / df[2])
  rho_at <- function(value) uniroot(function(rho) log(f(rho) / value), c(0, 0.9), tol = 1e-11)$root
  rho <- rho_at(1)
  list(
    df = df, rho = rho, interval = sapply(qf(c(0.975, 0.025), df[1], df[2]), rho_at),
    intercept = gls(rho)$coefficients[[1]], f_at_half = f(0.5)
  )
}

# Srivastava's (1984) estimate, with the large-sample variance of Srivastava and Katapa (1986).
srivastava <- function() {
  means <- c(tapply(siblings$height, siblings$family, mean))
  a <- 1 - 1 / sizes
  variance <- var(means) + mean(a) * msw
  rest <- msw / variance # 1 - rho
  others <- mean(sizes) - 1
  c2 <- 1 - 2 * rest * mean(a) + rest^2 * (mean(a^2) + mean(a)^2 / others)
  v <- 2 * rest^2 * (1 / others + c2 - 2 * rest * mean(a) / others)
  list(rho = 1 - rest, variance = variance, mean = mean(means), se = sqrt(v / k))
}

plain <- exact_inference(~1)
adjusted <- exact_inference(~sex)
figures <- list(
  peers = list(siblings = list(
    groups = "family", value = "height", covariates = list("sex"), anova = anova_figures(),
    ml = two_levels(height ~ (1 | family), reml = FALSE),
    reml = two_levels(height ~ (1 | family), reml = TRUE),
    adjusted_ml = two_levels(height ~ sex + (1 | family), reml = FALSE),
    adjusted_reml = two_levels(height ~ sex + (1 | family), reml = TRUE)
  )),
  expected = list(
    siblings = list(
      srivastava = srivastava(), bhargava = list(rho = plain$rho, mean = plain$intercept),
      exact_interval = plain$interval, F_at_rho_0.5 = plain$f_at_half
    ),
    "siblings adjusted" = c(list(covariates = list("sex")), adjusted[c("df", "rho", "interval")])
  ),
  lme4 = list(
    visits = binary(outcome == "ill" ~ (1 | patient)),
    visits_time = binary(outcome == "ill" ~ time + (1 | patient)),
    pupils = three_levels(score ~ (1 | school / pupil)),
    pupils_year = three_levels(score ~ year + (1 | school / pupil))
  )
)
jsonlite::write_json(figures, "seeded.json", auto_unbox = TRUE, digits = I(13), pretty = TRUE)
