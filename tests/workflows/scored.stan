data {
  int N;
  matrix[N, 2] X;
  vector[N] y;
}
parameters {
  real k;
  vector[2] beta;
  real<lower=0> sigma;
}
model {
  k ~ normal(0, 2);
  beta ~ normal(0, 2);
  y ~ normal(k + X * beta, sigma);
}
generated quantities {
  vector[N] log_lik;
  for (i in 1:N) {
    log_lik[i] = normal_lpdf(y[i] | k + X[i] * beta, sigma);
  }
  array[N] real y_rep = normal_rng(k + X * beta, sigma);
  real lprior = normal_lpdf(k | 0, 2) + normal_lpdf(beta | 0, 2);
}
