"""The training of the network that finds the mixing layer height. It needs the extra `train`."""
