// The model of centered.stan, with standardized effects as its parameters.
data {
  int J;
  vector[J] y, se;
}
parameters {
  real mu;
  real<lower=0> tau;
  vector[J] z;
}
transformed parameters {
  vector[J] theta = mu + tau * z;
}
model {
  mu ~ normal(0, 5);
  tau ~ normal(0, 2.5);
  z ~ std_normal();
  y ~ normal(theta, se);
}
generated quantities {
  vector[J] log_lik;
  for (j in 1:J) log_lik[j] = normal_lpdf(y[j] | theta[j], se[j]);
}
