// A wave whose phase is near 0 and is reported on [0, 2 pi), so its draws lie at both ends.
data {
  int N;
  vector[N] t, y;
}
parameters {
  real<lower=0, upper=2 * pi()> phase;
  real<lower=0> amplitude, sigma;
}
transformed parameters {
  vector[N] wave = amplitude * sin(t + phase);
}
model {
  amplitude ~ normal(0, 5);
  sigma ~ normal(0, 2);
  y ~ normal(wave, sigma);
}
