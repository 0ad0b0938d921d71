"""Step 1: text, a DataFrame, Parquet or Feather as named columns of cells."""
