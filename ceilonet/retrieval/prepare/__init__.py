"""The conversion of the raw signal to attenuated backscatter, and the estimation of its noise."""
