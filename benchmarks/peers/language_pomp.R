# The gallery's models in pomp, with C snippets:
# Rscript language_pomp.R sir|seir|dacca|random_walk|ages DATA_FOLDER PARTICLES REPLICATES
# The time is the median filter's.
suppressMessages(library(pomp))
args <- commandArgs(trailingOnly = TRUE)
table <- function(name, ...) read.csv(file.path(args[2], name), ...)

consett <- function(step, states, params) {
  pomp(subset(table("consett_1948.csv"), week <= 42), times = "week", t0 = 0,
       rprocess = euler(Csnippet(step), delta.t = 1 / 7),
       rinit = Csnippet(paste(paste0(states, " = 0;", collapse = " "),
                              "S = nearbyint(eta*N); I = 1; R = nearbyint((1 - eta)*N);")),
       dmeasure = Csnippet("lik = dnbinom_mu(cases, k, rho*H, give_log);"),
       accumvars = "H", statenames = states, paramnames = names(params), params = params)
}

sir <- function() {
  consett("double infected = rbinom(S, 1 - exp(-Beta*I/N*dt)), removed = rbinom(I, 1 - exp(-mu_IR*dt));
           S -= infected; I += infected - removed; R += removed; H += removed;",
          c("S", "I", "R", "H"), c(Beta = 3.629251, mu_IR = 2, rho = 0.0556942, eta = 0.6125641, k = 10, N = 38000))
}

seir <- function() {
  consett("double infected = rbinom(S, 1 - exp(-Beta*I/N*dt)), ill = rbinom(E, 1 - exp(-mu_EI*dt));
           double removed = rbinom(I, 1 - exp(-mu_IR*dt));
           S -= infected; E += infected - ill; I += ill - removed; R += removed; H += removed;",
          c("S", "E", "I", "R", "H"), c(Beta = 5, mu_EI = 7, mu_IR = 2, rho = 0.06, eta = 0.55, k = 10, N = 38000))
}

# Day 1 is a Wednesday.
random_walk <- function() {
  params <- c(beta0 = 0.3681, sd = 0.1326, sigma = 1 / 3, gamma = 1 / 4, delay = 1, k = 65.82, N = 9e6,
              monday = 1.1661, weekend = 0.7993, rho = 0.2)
  pomp(data.frame(day = 1:120, calls = table("nhs_calls_london.csv")$calls[1:120]), times = "day", t0 = 0,
       rprocess = euler(Csnippet("
         double infected = rbinom(S, 1 - exp(-beta0*exp(W)*I/N*dt)), ill = rbinom(E, 1 - exp(-sigma*dt));
         double removed = rbinom(I, 1 - exp(-gamma*dt)), moving = 1 - exp(-delay*dt);
         double halfway = rbinom(D1, moving), reported = rbinom(D2, moving);
         S -= infected; E += infected - ill; I += ill - removed;
         D1 += ill - halfway; D2 += halfway - reported; reports += reported;
         W += rnorm(0, sd*sqrt(dt));"), delta.t = 0.5),
       rinit = Csnippet("S = 8200000; E = 360000; I = 440000; D1 = D2 = 120000; W = reports = 0;"),
       dmeasure = Csnippet("
         int weekday = (int) nearbyint(t) % 7;
         double effect = weekday == 6 ? monday : weekday == 4 || weekday == 5 ? weekend : 1;
         lik = dnbinom_mu(calls, k, rho*effect*reports, give_log);"),
       accumvars = "reports", statenames = c("S", "E", "I", "D1", "D2", "W", "reports"),
       paramnames = names(params), params = params)
}

ages <- function() {
  sizes <- table("sl_population_wpp2019.csv")
  contacts <- as.matrix(table("sl_contacts_prem2017.csv", row.names = 1))
  long <- subset(table("sl_ebola_by_age_long.csv"), week <= 30)
  cases <- unclass(xtabs(cases ~ week + age, long))[, sizes$age]
  each <- function(name) paste0(name, 1:16)
  numbers <- function(values) paste(format(values, digits = 17), collapse = ", ")
  params <- c(q = 0.12, sigma = 7 / 11.4, gamma = 1, k = 0.5, child = 0.35, rho = 0.6)
  pomp(setNames(data.frame(1:30, cases), c("week", each("cases"))), times = "week", t0 = 0,
       globals = Csnippet(sprintf("static const double size[16] = {%s}, contacts[256] = {%s};",
                                  numbers(sizes$pop), numbers(t(contacts)))),
       rprocess = euler(Csnippet("
         double *S = &S1, *E = &E1, *I = &I1, *onsets = &onsets1, prevalence[16];
         double falling_ill = 1 - exp(-sigma*dt), removal = 1 - exp(-gamma*dt);
         for (int a = 0; a < 16; a++) prevalence[a] = I[a]/size[a];
         for (int a = 0; a < 16; a++) {
           double met = 0;
           for (int b = 0; b < 16; b++) met += contacts[16*a + b]*prevalence[b];
           double infected = rbinom(S[a], 1 - exp(-q*(a < 4 ? child : 1)*met*dt));
           double ill = rbinom(E[a], falling_ill), removed = rbinom(I[a], removal);
           S[a] -= infected; E[a] += infected - ill; I[a] += ill - removed; onsets[a] += ill;
         }"), delta.t = 1 / 7),
       rinit = Csnippet("
         for (int a = 0; a < 16; a++) { (&S1)[a] = size[a] - 4; (&E1)[a] = (&I1)[a] = 2; (&onsets1)[a] = 0; }"),
       dmeasure = Csnippet("
         lik = 0;
         for (int a = 0; a < 16; a++) lik += dnbinom_mu((&cases1)[a], k, rho*(&onsets1)[a] + 0.1, 1);
         if (!give_log) lik = exp(lik);"),
       accumvars = each("onsets"), statenames = c(each("S"), each("E"), each("I"), each("onsets")),
       paramnames = names(params), params = params)
}

model <- get(args[1])()
set.seed(1)
invisible(pfilter(model, Np = 16))
each <- replicate(as.integer(args[4]), {
  time <- system.time(loglik <- logLik(pfilter(model, Np = as.integer(args[3]))))
  c(loglik, time[["user.self"]] + time[["sys.self"]])
})
cat(sprintf('{"logliks": [%s], "seconds": %.3f}\n', toString(each[1, ]), median(each[2, ])))
