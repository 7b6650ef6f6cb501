"""The Processing algorithms. Start with `base`; `catalogue` lists them."""
