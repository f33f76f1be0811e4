# The polycrystal of Segurado and Lebensohn: about 240 randomly oriented nickel grains.
#   mpirun -n 2 python -m parbloch jobs/cases/nickel.yaml
cell:
  size: [1 mm, 1 mm, 1 mm]
  grid: [64, 64, 64]
microstructure:
  type: polycrystal
  material: nickel                              # built in: C11 253, C12 152, C44 124 GPa
  grain_diameter: {mean: 200 um, std: 10 um}    # log-normal
  texture: random
  seed: 1
wavevectors:
  path: [X, G, Z]
  points: 61
bands: 12
analysis:
  homogenize: true
output:
  directory: results/nickel
  plot: {homogenized: true}                     # overlays the equivalent homogeneous solid
