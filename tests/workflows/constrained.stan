data {
  int N;
  int<lower=0> empty;
  vector[N] x;
  array[N] int y;
  real price;
}
parameters {
  simplex[4] share;
  sum_to_zero_vector[6] effect;
  vector[empty] unused;
  cholesky_factor_corr[3] L;
  unit_vector[3] direction;
  real b;
}
transformed parameters {
  real odds = exp(b);
}
model {
  share ~ dirichlet([3, 4, 5, 6]');
  effect ~ std_normal();
  L ~ lkj_corr_cholesky(3);
  direction[1] ~ normal(1, 0.5);
  y ~ bernoulli_logit(b * x);
}
generated quantities {
  array[N] int y_rep = bernoulli_logit_rng(b * x);
  vector[N] log_lik;
  for (i in 1:N) {
    log_lik[i] = bernoulli_logit_lpmf(y[i] | b * x[i]);
  }
  real root = sqrt(effect[1] + 2);
  real demand = normal_rng(b - price, price > 9 && b > 1 ? -1 : 1);
}
