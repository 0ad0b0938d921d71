// Regression with a wall across three parameters: a + 2 b + 0.5 c < 1.7.
data {
  int N, K;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  real a, b;
  real<upper=(1.7 - a - 2 * b) / 0.5> c;
  vector[K - 3] other;
  real<lower=0> sigma;
}
model {
  y ~ normal(X * append_row([a, b, c]', other), sigma);
}
