// Category probabilities, a simplex, from many counts.
data {
  int K;
  array[K] int counts;
}
parameters {
  simplex[K] share;
}
model {
  counts ~ multinomial(share);
}
