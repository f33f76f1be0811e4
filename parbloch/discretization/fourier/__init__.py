"""The Fourier discretisation of Segurado and Lebensohn."""
