/* One day of the hospital testing model: the body of a pomp C snippet for onestep(). See hospital_pomp.R. */

/* Each stage is followed by its tested twin. The fullest come first, so that searches end early. */
enum { s = 0, rp = 2, r = 4, e = 6, is = 8, ia = 10, es = 12, ea = 14, kinds = 16 };
static const double positive[] = {0.01, 0.3, 0.01, 0.1, 0.8, 0.8, 0.7, 0.7};
const double phi = 0.6, psi = 0.7, epsilon = 0.63, kappa1 = 0.35;
const double leave_e = 1 / 3.4, onset = 1 / 2.3, recover = 1 / 7.0, clear = 0.04;
int x[kinds] = {S, ST, Rp, RpT, R, RT, E, ET, Is, IsT, Ia, IaT, Es, EsT, Ea, EaT};
int untested = 0, tested = 0, k;
for (k = 0; k < kinds; k += 2) untested += x[k], tested += x[k + 1];

/* Tests: untested Is first, then one by one. One uniform picks both the group and the patient in it. */
int tests = tests_due, urgent = tests < x[is] ? tests : x[is];
double expected = urgent * positive[is / 2];
x[is] -= urgent, x[is + 1] += urgent, untested -= urgent, tested += urgent;
for (int left = tests - urgent; left > 0; left--) {
  double u = unif_rand() * (untested + phi * tested);
  if (u < untested) {
    int patient = u;
    for (k = 0; patient >= x[k]; k += 2) patient -= x[k];
    x[k]--, x[k + 1]++, untested--, tested++;
  } else {
    int patient = (u - untested) * (1 / phi);
    for (k = 1; k < kinds - 1 && patient >= x[k]; k += 2) patient -= x[k];
  }
  expected += positive[k / 2];
}
share = tests ? expected / tests : 0.5;

int census = untested + tested;
for (int left = dd_due; left > 0 && census > 0; left--) {
  int patient = unif_rand() * census--;
  for (k = 0; patient >= x[k]; k++) patient -= x[k];
  x[k]--;
}

if (nearbyint(t_init) == t + 1) {
  for (int left = nearbyint(E_init); left > 0 && x[s] + x[s + 1] > 0; left--) {
    k = unif_rand() * (x[s] + x[s + 1]) >= x[s];
    x[s + k]--, x[e + k]++;
  }
}
x[s] += adm_due, census += adm_due;

/* Gillespie's direct method over stages. The rest of the uniform says whether the patient was tested. */
#define BOTH(stage) (x[stage] + x[stage + 1])
#define MOVE(from, to, each) (k = u >= (each) * x[from] && x[from + 1], x[from + k]--, x[to + k]++)
for (double now = t, end; now < t + dt; now = end) {
  end = now < t_inflect && t_inflect < t + dt ? t_inflect : t + dt;
  const double contact = (now < t_inflect ? beta1 : beta2) / (census > 0 ? census : 1);
  for (;;) {
    const double force = contact * (BOTH(is) + epsilon * BOTH(es) + kappa1 * (BOTH(ia) + epsilon * BOTH(ea)));
    const double c1 = force * BOTH(s), c2 = c1 + leave_e * psi * BOTH(e), c3 = c2 + leave_e * (1 - psi) * BOTH(e);
    const double c4 = c3 + onset * BOTH(es), c5 = c4 + recover * BOTH(is), c6 = c5 + clear * BOTH(rp);
    const double c7 = c6 + onset * BOTH(ea), total = c7 + recover * BOTH(ia);
    if (total <= 0 || (now -= log(unif_rand()) / total) >= end) break;
    double u = unif_rand() * total;
    if (u < c1) MOVE(s, e, force);
    else if (u < c2) u -= c1, MOVE(e, es, leave_e * psi);
    else if (u < c3) u -= c2, MOVE(e, ea, leave_e * (1 - psi));
    else if (u < c4) u -= c3, MOVE(es, is, onset), x[is + 1] -= k, x[is] += k; /* symptoms call for a new test */
    else if (u < c5) u -= c4, MOVE(is, rp, recover);
    else if (u < c6) u -= c5, MOVE(rp, r, clear);
    else if (u < c7) u -= c6, MOVE(ea, ia, onset);
    else u -= c7, MOVE(ia, rp, recover);
  }
}
#undef BOTH
#undef MOVE

S = x[s], Rp = x[rp], R = x[r], E = x[e], Is = x[is], Ia = x[ia], Es = x[es], Ea = x[ea];
ST = x[s + 1], RpT = x[rp + 1], RT = x[r + 1], ET = x[e + 1];
IsT = x[is + 1], IaT = x[ia + 1], EsT = x[es + 1], EaT = x[ea + 1];
