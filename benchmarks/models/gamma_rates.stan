// Counts whose J rates share a gamma distribution. Small counts leave the rates skewed.
data {
  int J;
  vector[J] exposure;
  array[J] int y;
}
parameters {
  real<lower=0> shape, inverse_scale;
  vector<lower=0>[J] rate;
}
model {
  shape ~ gamma(2, 1);
  inverse_scale ~ gamma(2, 1);
  rate ~ gamma(shape, inverse_scale);
  y ~ poisson(exposure .* rate);
}
