"""The lidars."""
