// A random walk observed with noise.
data {
  int N;
  vector[N] y;
}
parameters {
  vector[N] level;
  real<lower=0> drift, noise;
}
model {
  drift ~ gamma(4, 8);
  noise ~ gamma(4, 8);
  level[1] ~ normal(0, 2);
  level[2:N] ~ normal(level[1:N - 1], drift);
  y ~ normal(level, noise);
}
