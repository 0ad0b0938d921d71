// Only the total of the units' outcomes is shown.
data {
  int J, are_counts;
  vector[J] x;
}
parameters {
  real a;
}
model {
  a ~ normal(0, 0.1);
}
#include totals_block.stan
// A brace in a comment: }
