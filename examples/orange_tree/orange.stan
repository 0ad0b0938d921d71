// Logistic growth of orange trees, with the priors of Mak and Joseph (2018).
data {
  int<lower=1> K;            // trees
  int<lower=1> T;            // measurement days
  vector[T] day;
  array[K] vector[T] y;      // trunk circumference, mm
}
parameters {
  array[K] vector[3] theta;  // log(phi1), log(phi2 + 1), log(-phi3)
  vector[3] mu;
  vector<lower=0>[3] sigma2;
  real<lower=0> sigma2_C;
}
transformed parameters {
  array[K] vector[3] phi;
  for (k in 1:K) {
    phi[k] = [exp(theta[k, 1]), expm1(theta[k, 2]), -exp(theta[k, 3])]';
  }
}
model {
  mu ~ normal(0, 10);        // variance 100
  sigma2 ~ inv_gamma(0.01, 0.01);
  sigma2_C ~ inv_gamma(0.001, 0.001);
  for (j in 1:3) {
    theta[:, j] ~ normal(mu[j], sqrt(sigma2[j]));
  }
  for (k in 1:K) {
    y[k] ~ normal(phi[k, 1] ./ (1 + phi[k, 2] * exp(phi[k, 3] * day)), sqrt(sigma2_C));
  }
}
generated quantities {
  // Growth rate in mm a day, averaged over the trees, on days 1600, 1625 and 1650.
  vector[3] r = rep_vector(0, 3);
  for (k in 1:K) {
    vector[3] decay = phi[k, 2] * exp(phi[k, 3] * [1600, 1625, 1650]');
    r -= phi[k, 1] * phi[k, 3] * decay ./ square(1 + decay) / K;
  }
}
