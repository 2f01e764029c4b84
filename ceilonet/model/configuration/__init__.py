"""What an operator can choose about the retrievals."""
