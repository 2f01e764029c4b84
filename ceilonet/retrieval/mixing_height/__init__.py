"""The mixing layer height: two methods find edges, and a tracker chooses among them."""
