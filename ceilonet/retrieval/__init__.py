"""The retrievals, as pure functions on arrays, and the chain that joins them."""
