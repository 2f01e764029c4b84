"""The origin of each stored row, and the operations that withdraw, move or delete rows."""
