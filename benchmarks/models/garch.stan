// GARCH(1, 1). Stationarity is a wall across two parameters: shock + memory < 1.
data {
  int N;
  vector[N] y;
}
parameters {
  real mu;
  real<lower=0> omega;
  real<lower=0, upper=1> shock;
  real<lower=0, upper=1 - shock> memory;
}
model {
  vector[N] v;
  v[1] = 1;
  for (t in 2:N) v[t] = omega + shock * square(y[t - 1] - mu) + memory * v[t - 1];
  y ~ normal(mu, sqrt(v));
}
