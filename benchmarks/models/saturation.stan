// Sales as a sum of saturating responses to spending, as in a media mix model.
data {
  int N, K;
  matrix[N, K] spend;
  vector[N] y;
}
parameters {
  real base;
  vector<lower=0>[K] height, rate;
  real<lower=0> sigma;
}
transformed parameters {
  matrix[N, K] contribution;
  for (k in 1:K) contribution[:, k] = height[k] * tanh(rate[k] * spend[:, k]);
}
model {
  base ~ normal(0, 1);
  height ~ normal(0, 1);
  rate ~ gamma(3, 2);
  sigma ~ normal(0, 1);
  y ~ normal(base + contribution * rep_vector(1, K), sigma);
}
