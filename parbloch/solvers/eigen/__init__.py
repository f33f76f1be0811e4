"""The eigensolvers for one wave vector, their error estimate and the guard against missed bands."""
