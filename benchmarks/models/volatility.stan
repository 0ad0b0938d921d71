// Stochastic volatility: the log variance of N returns is a random walk.
data {
  int N;
  vector[N] y;
}
parameters {
  real start;
  real<lower=0> drift;
  vector[N] shock;
}
transformed parameters {
  vector[N] volatility = exp((start + drift * cumulative_sum(shock)) / 2);
}
model {
  start ~ normal(0, 2);
  drift ~ gamma(4, 25);
  shock ~ std_normal();
  y ~ normal(0, volatility);
}
