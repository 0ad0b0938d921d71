"""`compact`: its request, the choice of method, the search behind `ess`, the use of gradients."""
