// Correlated intercepts and slopes for J groups. The data are each cell's count, mean and scatter.
data {
  int J, C, N;
  array[C] int group;
  vector[C] x, count, y;
  real scatter;
}
parameters {
  vector[2] mu;
  vector<lower=0>[2] tau;
  real<lower=-1, upper=1> rho;
  real<lower=0> sigma;
  vector[J] z_intercept, z_slope;
}
transformed parameters {
  vector[J] intercept = mu[1] + tau[1] * z_intercept;
  vector[J] slope = mu[2] + tau[2] * (rho * z_intercept + sqrt(1 - square(rho)) * z_slope);
}
model {
  mu ~ normal(0, 5);
  tau ~ normal(0, 1);
  sigma ~ normal(0, 2);
  z_intercept ~ std_normal();
  z_slope ~ std_normal();
  y ~ normal(intercept[group] + slope[group] .* x, sigma ./ sqrt(count));
  target += -(N - C) * log(sigma) - scatter / (2 * square(sigma));
}
