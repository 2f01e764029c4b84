"""Storage of the products, and of all that is derived from them."""
