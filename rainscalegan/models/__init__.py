"""One folder for each model. The registry finds the `recipe.py` in each."""
