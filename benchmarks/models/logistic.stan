// Logistic regression. With S > 0 it stores S predicted probabilities.
data {
  int N, K, S;
  matrix[N, K] X;
  array[N] int y;
}
parameters {
  real alpha;
  vector[K] beta;
}
transformed parameters {
  vector[S] probability = inv_logit(alpha + X[1:S] * beta);
}
model {
  alpha ~ normal(0, 2.5);
  beta ~ normal(0, 2.5);
  y ~ bernoulli_logit(alpha + X * beta);
}
generated quantities {
  vector[N] log_lik;
  for (i in 1:N) log_lik[i] = bernoulli_logit_lpmf(y[i] | alpha + X[i] * beta);
}
