"""Measured curves of attenuation against frequency."""
