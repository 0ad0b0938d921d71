// A two-parameter logistic model of J people's answers to K questions.
data {
  int J, K;
  array[K, J] int y;
}
parameters {
  vector[J] ability;
  vector[K] difficulty;
  vector<lower=0>[K] discrimination;
}
model {
  ability ~ std_normal();
  difficulty ~ normal(0, 2);
  discrimination ~ lognormal(0, 0.5);
  for (k in 1:K) y[k] ~ bernoulli_logit(discrimination[k] * (ability - difficulty[k]));
}
