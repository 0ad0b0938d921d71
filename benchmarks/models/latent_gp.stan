// Counts whose log rate is a Gaussian process.
data {
  int N;
  array[N] real x;
  array[N] int y;
}
parameters {
  real<lower=0> length_scale, amplitude;
  vector[N] z;
}
transformed parameters {
  vector[N] f = cholesky_decompose(add_diag(gp_exp_quad_cov(x, amplitude, length_scale), 1e-8)) * z;
}
model {
  length_scale ~ gamma(16, 6);
  amplitude ~ normal(0, 2);
  z ~ std_normal();
  y ~ poisson_log(2 + f);
}
generated quantities {
  vector[N] log_lik;
  for (i in 1:N) log_lik[i] = poisson_log_lpmf(y[i] | 2 + f[i]);
}
