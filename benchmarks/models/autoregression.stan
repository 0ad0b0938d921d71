// A stationary AR(2), whose coefficients lie in a triangle.
data {
  int N;
  vector[N] y;
}
parameters {
  real intercept;
  real<lower=-1, upper=1> phi2;
  real<lower=phi2 - 1, upper=1 - phi2> phi1;
  real<lower=0> sigma;
}
model {
  y[3:N] ~ normal(intercept + phi1 * y[2:N - 1] + phi2 * y[1:N - 2], sigma);
}
