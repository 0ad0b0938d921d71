// Counts on a map. A relative risk sums a smooth field and a rough one (Besag, York and Mollie 1991).
data {
  int J, E;
  array[E] int first, second;
  vector[J] exposure;
  array[J] int y;
}
parameters {
  real level;
  real<lower=0> smooth_sd, rough_sd;
  vector[J] smooth, rough;
}
transformed parameters {
  vector[J] log_risk = level + smooth_sd * smooth + rough_sd * rough;
}
model {
  level ~ normal(0, 2);
  smooth_sd ~ gamma(4, 8);
  rough_sd ~ gamma(4, 16);
  target += -dot_self(smooth[first] - smooth[second]) / 2;
  sum(smooth) ~ normal(0, 0.02 * J);
  rough ~ std_normal();
  y ~ poisson_log(log(exposure) + log_risk);
}
