# The boarding-school SIR in pomp: Rscript school_pomp.R DATA.csv exact|euler PARTICLES REPLICATES
suppressMessages(library(pomp))
args <- commandArgs(trailingOnly = TRUE)

step <- if (args[2] == "exact") {
  gillespie_hl(list("rate = b*S*I/763;", c(S = -1, I = 1)), list("rate = g*I;", c(S = 0, I = -1)))
} else {
  euler(Csnippet("
    double infected = rbinom(S, 1 - exp(-b*I/763*dt)), recovered = rbinom(I, 1 - exp(-g*dt));
    S -= infected; I += infected - recovered;"), delta.t = 0.25)
}
model <- pomp(read.csv(args[1])[c("day", "in_bed")], times = "day", t0 = 0, rprocess = step,
              rinit = Csnippet("S = 762; I = 1;"),
              dmeasure = Csnippet("lik = dnbinom_mu(in_bed, 20, 0.95*I, give_log);"),
              statenames = c("S", "I"), paramnames = c("b", "g"), params = c(b = 1.9, g = 0.48))
seconds <- sum(system.time(
  each <- replicate(as.integer(args[4]), logLik(pfilter(model, Np = as.integer(args[3])))))[c("user.self", "sys.self")])
cat(sprintf('{"loglik": %.3f, "seconds": %.3f}\n', logmeanexp(each), seconds))
