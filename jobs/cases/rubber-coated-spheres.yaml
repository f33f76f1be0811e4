# Lead spheres in coats of soft rubber, on a cubic lattice in epoxy. They resonate far below the
# frequency of Bragg scattering. The grid is coarse so that the case is quick, and the log warns
# that it does not resolve the coat.
#   mpirun -n 2 python -m parbloch jobs/cases/rubber-coated-spheres.yaml
cell:
  size: [15.5 mm, 15.5 mm, 15.5 mm]
  grid: [20, 20, 20]
materials:
  # A model rubber, which is far more compressible than a real one.
  rubber: {young: 117.5 kPa, poisson: 0.469, density: 1300}
microstructure:
  type: inclusions
  matrix: epoxy
  inclusions:
    - {shape: sphere, material: rubber, radius: 7.5 mm}
    - {shape: sphere, material: lead, radius: 5 mm}
wavevectors:
  list: [[0.005, 0, 0], [0.01, 0, 0], [0.05, 0, 0], X]
bands: 6
solver: {method: lobpcg, tolerance: 1e-4}
output:
  directory: results/rubber-coated-spheres
