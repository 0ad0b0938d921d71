// Counts in J areas, whose rates are log-normal about a regression.
data {
  int J;
  vector[J] x, exposure;
  array[J] int y;
}
parameters {
  real level, slope;
  real<lower=0> tau;
  vector[J] z;
}
transformed parameters {
  vector[J] rate = exp(level + slope * x + tau * z);
}
model {
  level ~ normal(0, 2);
  slope ~ normal(0, 1);
  tau ~ normal(0, 1);
  z ~ std_normal();
  y ~ poisson(exposure .* rate);
}
