# Three cells of about 240 randomly oriented nickel grains, compared with the homogenised solid.
# Their bands along x are also unfolded, to true wavelengths. A few minutes on one core.
#   mpirun -n 3 python -m parbloch jobs/cases/polycrystals.yaml
cell:
  size: [1 mm, 1 mm, 1 mm]
  grid: [64, 64, 64]
microstructure:
  type: polycrystal
  material: nickel
  grain_diameter: {mean: 200 um, std: 10 um}
  texture: random
realizations: 3
wavevectors:
  path: [X, G, Z]
  points: 61
bands: 12
solver: {method: lobpcg}
analysis:
  homogenize: true
  unfold: {direction: x}
output:
  directory: results/polycrystals
  microstructure: true
  plot: {homogenized: true}
