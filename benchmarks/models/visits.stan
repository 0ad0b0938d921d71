// Counts with three predictors, and an effect for each clinic.
data {
  int N, J;
  matrix[N, 3] x;
  array[N] int clinic, y;
}
parameters {
  real a;
  vector[3] b;
  real<lower=0> tau;
  vector[J] z;
}
model {
  a ~ normal(0, 2);
  b ~ std_normal();
  tau ~ std_normal();
  z ~ std_normal();
  y ~ poisson_log(a + x * b + tau * z[clinic]);
}
