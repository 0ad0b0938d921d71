// Group means with known standard errors, drawn from one normal distribution.
data {
  int J;
  vector[J] y, se;
}
parameters {
  real mu;
  real<lower=0> tau;
  vector[J] theta;
}
model {
  mu ~ normal(0, 5);
  tau ~ normal(0, 2.5);
  theta ~ normal(mu, tau);
  y ~ normal(theta, se);
}
generated quantities {
  vector[J] log_lik;
  for (j in 1:J) log_lik[j] = normal_lpdf(y[j] | theta[j], se[j]);
}
