"""The source's leave-one-out cross-validation (LOO): computed by ArviZ, kept, and given back."""
