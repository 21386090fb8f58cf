"""`reliability` and `patterns`, which rate one code, and the models that serve to check them."""
