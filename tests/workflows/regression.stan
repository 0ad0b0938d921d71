data {
  int N;
  matrix[N, 2] X;
  vector[N] y;
  int<lower=0, upper=2> tuples;
}
parameters {
  real k;
  vector[2] beta;
  real<lower=0> sigma;
}
transformed parameters {
  vector[N] trend = k + X * beta;
}
model {
  y ~ normal(trend, sigma);
}
generated quantities {
  vector[2] expected = k + X[1:2] * beta;
  array[2] real y_new = normal_rng(expected, sigma);
  array[tuples] tuple(real, vector[1]) tp;
  for (i in 1:tuples) {
    tp[i] = (k, beta[i:i]);
  }
}
