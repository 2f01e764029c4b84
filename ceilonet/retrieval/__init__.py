"""The science: pure functions on arrays, one module a method, and the chain that joins them."""
