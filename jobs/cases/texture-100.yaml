# A nickel polycrystal whose grains all have [100], their softest direction, along z, so that the
# bands along x and z differ. A minute or two on one core.
#   mpirun -n 2 python -m parbloch jobs/cases/texture-100.yaml
cell:
  size: [1 mm, 1 mm, 1 mm]
  grid: [64, 64, 64]
microstructure:
  type: polycrystal
  material: nickel
  grain_diameter: {mean: 200 um, std: 10 um}
  texture: {fibre: [1, 0, 0], axis: z}
wavevectors:
  path: [X, G, Z]
  points: 61
bands: 12
solver: {method: lobpcg}
analysis:
  homogenize: true
output:
  directory: results/texture-100
  microstructure: true  # with the inverse pole figure
  plot: {color: polarization, homogenized: true}
