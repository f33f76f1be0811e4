"""The attenuation study: how a plane wave decays and disperses in a cell of many grains."""
