// The cases that are held out are drawn with the data, and the counts have Stan's own noise.
data {
  int J;
  vector[J] dose;
}
transformed data {
  real held_out = uniform_rng(0, 1);
}
parameters {
  vector[J] effect;
}
model {
  effect ~ normal(3, 0.1);
}
generated quantities {
  vector[J] score = held_out * effect;
  array[J] int count = poisson_log_rng(effect + dose);
}
