import epifit as ef

sir = ef.Model("school_flu")
S, I, R = sir.compartments(S=762, I=1, R=0)
beta, gamma = sir.rates(beta=1.9, gamma=0.48)
sir.flow(S, I, beta * S * I / (S + I + R))
sir.flow(I, R, gamma * I)
sir.observe("in_bed", ef.NegativeBinomial(mean=0.95 * I, size=20))
sir.derive("R0", beta / gamma)

sir.describe("beta", "transmission rate", unit="per day")
sir.describe("gamma", "rate of recovery", unit="per day")
sir.describe("in_bed", "boys in bed")
sir.describe("I", "infectious boys")
