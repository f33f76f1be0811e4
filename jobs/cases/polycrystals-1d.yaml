# Forty bars of 64 randomly oriented nickel grains: how the bands scatter from one bar to the next.
# Under a minute on one core.
#   mpirun -n 2 python -m parbloch jobs/cases/polycrystals-1d.yaml
cell:
  size: [3.2 mm]
  grid: [256]
materials:
  crystal: {C11: 253 GPa, C12: 152 GPa, zener: 2.45, density: 8908}  # nickel; try zener: 10
microstructure:
  type: polycrystal
  material: crystal
  grain_diameter: {mean: 50 um, std: 50 um}  # Gaussian lengths; std: 0 makes them equal
realizations: 40
wavevectors:
  path: [G, X]
  points: 16
bands: 10
solver: {method: lobpcg}
analysis:
  homogenize: true
output:
  directory: results/polycrystals-1d
  plot: {units: normalized}
