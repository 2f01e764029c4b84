"""From the raw signal to attenuated backscatter with its noise."""
