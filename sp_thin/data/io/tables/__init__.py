"""Tables with one row a draw.

A `Grid` yields the cells of a text file, a DataFrame or an Arrow file. `roles` says what each
column is, `chains` orders the rows, and `reader` makes ArviZ groups of them.
"""
