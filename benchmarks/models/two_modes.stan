// The data see only the square of x, so the posterior has a mode for each sign. Chains that start
// in both visit them in the right proportion.
data {
  int N;
  vector[N] t, y;
}
parameters {
  real x, slope;
  real<lower=0> sigma;
}
transformed parameters {
  real level = square(x);
}
model {
  slope ~ normal(0, 2);
  sigma ~ normal(0, 2);
  y ~ normal(level + slope * t, sigma);
}
