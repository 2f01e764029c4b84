"""The events: fog, low ceilings and tracked aerosol layers."""
