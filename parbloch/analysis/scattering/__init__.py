"""From the memory kernels of plane waves to attenuation curves, their errors, and theory."""
