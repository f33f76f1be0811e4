"""Limits on the size of a case, which are checked before any memory is allocated for it."""

MAX_CASE_BYTES = 2**21
MAX_VOXELS = 2048**3
MAX_AXIS_VOXELS = {1: 2**24, 2: 2**16, 3: 4096}  # by dimension
MAX_BANDS = 10_000
MAX_WAVEVECTORS = 1_000_000
MAX_REDUCED_K = 1e6  # a larger reduced k would lose digits when folded into the first zone
MAX_GRAINS = {"laguerre": 100_000, "voronoi": 2_000_000}  # by tessellation
MAX_PHASES = 100
MAX_GRAIN_ASPECT = 1000  # for each entry of aspect_ratio, and for its inverse
MAX_PARTS = 10_000  # layers or inclusions
MAX_PIECES = 50_000  # shapes and struts, in all the copies of a supercell
MEASURED_FRACTIONS = (0.001, 0.999)  # of struts and sheets, which are sized by measuring them
MAX_TRIANGLES = 2_000_000  # in an STL file
MAX_IMAGES = 1000  # periodic images of one inclusion that reach into the cell
MAX_REALIZATIONS = 10_000
MAX_ASPECT = 1e6  # the ratio of the longest lattice vector to the shortest
