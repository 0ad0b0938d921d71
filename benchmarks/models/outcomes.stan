// One kind of outcome for each unit, or only their total.
data {
  int J, kind;
  int<lower=0, upper=1> are_units_shown;
  vector[J] x;
}
parameters {
  real a;
}
model {
  a ~ normal(0, 0.1);
}
generated quantities {
  vector[J * are_units_shown] y;
  real total;
  {
    vector[J] drawn;
    for (j in 1:J) {
      real eta = a + x[j];
      if (kind == 1) drawn[j] = normal_rng(eta, exp(eta / 4));
      if (kind == 2) drawn[j] = bernoulli_logit_rng(eta);
      if (kind == 3) drawn[j] = lognormal_rng(eta, 2);
      if (kind == 4) drawn[j] = ordered_logistic_rng(eta, [-1, 0, 2]');
      if (kind == 5) drawn[j] = x[j] * student_t_rng(3, a, 1);
      if (kind == 6) drawn[j] = poisson_log_rng(eta);
      if (kind == 7) drawn[j] = neg_binomial_2_log_rng(eta, 3);
      if (kind == 8) drawn[j] = gamma_rng(exp(eta), 1);
    }
    if (are_units_shown) y = drawn;
    total = sum(drawn);
  }
}
