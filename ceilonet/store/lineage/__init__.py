"""Where each stored row comes from, and the decisions that take rows back."""
