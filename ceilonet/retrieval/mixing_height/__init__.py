"""The mixing layer height: the wavelet and peak methods, and the tracker with its network."""
