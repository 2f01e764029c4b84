"""Commands that run and maintain a network of stations."""
