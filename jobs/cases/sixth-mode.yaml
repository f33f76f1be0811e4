# The sixth mode of a nickel polycrystal near two corners of the zone: a smooth displacement, and a
# strain that jumps from grain to grain. Open modes/*.pvts in ParaView. Under a minute on one core.
#   mpirun -n 2 python -m parbloch jobs/cases/sixth-mode.yaml
cell:
  size: [1 mm, 1 mm, 1 mm]
  grid: [64, 64, 64]
microstructure:
  type: polycrystal
  material: nickel
  grain_diameter: {mean: 200 um, std: 10 um}
wavevectors:
  # Just inside the zone, since on its boundary the bands of a uniform solid are degenerate.
  list: [[0.4995, 0, 0], [0.4995, 0, 0.4995]]
bands: 6
solver: {method: lobpcg}
analysis:
  homogenize: true
output:
  directory: results/sixth-mode
  modes: {k_index: [0, 1], bands: [6]}
