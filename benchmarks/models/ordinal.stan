// Ordinal regression, whose cut points must stay in order.
data {
  int N, K, C;
  matrix[N, K] X;
  array[N] int y;
}
parameters {
  vector[K] beta;
  ordered[C - 1] cut;
}
model {
  beta ~ normal(0, 2.5);
  cut ~ normal(0, 5);
  y ~ ordered_logistic(X * beta, cut);
}
