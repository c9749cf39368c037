"""What a file's numbers mean: which variable is rain, where, when, and in which units."""
