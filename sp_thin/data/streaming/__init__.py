"""The draws as one matrix: whole, or block by block from memory, a file or Dask."""
