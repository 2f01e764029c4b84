"""Commands that run a network and look after it."""
