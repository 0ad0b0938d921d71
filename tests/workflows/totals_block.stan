generated quantities {
  int total = sum(are_counts ? poisson_log_rng(5 + a + x) : bernoulli_logit_rng(a + x));
}
