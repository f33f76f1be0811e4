# Lead spheres in coats of soft rubber, on a cubic lattice in epoxy. Their resonance opens a gap far
# below the frequency of Bragg scattering, so the path stays near the centre of the zone. The grid is
# coarse so that the case is quick, and the log warns of that.
#   mpirun -n 2 python -m parbloch jobs/cases/rubber-coated-spheres.yaml
cell:
  size: [18 mm, 18 mm, 18 mm]
  grid: [24, 24, 24]
materials:
  # A model rubber, which is far more compressible than a real one.
  rubber: {young: 117.5 kPa, poisson: 0.469, density: 1300}
microstructure:
  type: inclusions
  matrix: epoxy
  inclusions:
    - {shape: sphere, material: rubber, radius: 7.5 mm}
    - {shape: sphere, material: lead, radius: 4.5 mm}
wavevectors:
  path: [G, [0.02, 0, 0]]
  points: 9
bands: 9
solver: {method: lobpcg, tolerance: 1e-4}
analysis: {whole_zone: false}  # searching the zone to confirm the gap would take most of the time
output:
  directory: results/rubber-coated-spheres
