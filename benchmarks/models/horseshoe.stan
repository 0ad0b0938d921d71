// Sparse regression with a non-centered horseshoe prior, whose local scales are half-t.
data {
  int N, K;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  vector[K] z;
  vector<lower=0>[K] lambda;
  real<lower=0> tau, sigma;
}
transformed parameters {
  vector[K] beta = tau * lambda .* z;
}
model {
  z ~ std_normal();
  lambda ~ student_t(3, 0, 1);
  tau ~ student_t(3, 0, 0.2);
  sigma ~ normal(0, 2);
  y ~ normal(X * beta, sigma);
}
generated quantities {
  vector[N] log_lik;
  for (i in 1:N) log_lik[i] = normal_lpdf(y[i] | X[i] * beta, sigma);
}
