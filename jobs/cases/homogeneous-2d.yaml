# Uniform epoxy in plane strain: folded shear and longitudinal cones, exact on 4 x 4 voxels.
# Seconds on one core.
#   python -m parbloch jobs/cases/homogeneous-2d.yaml
cell:
  size: [1 m, 1 m]
  grid: [4, 4]
microstructure: {type: homogeneous, material: epoxy}
wavevectors:
  path: [M, G, X, M]
  points: 61
bands: 12
solver: {method: lobpcg}
output:
  directory: results/homogeneous-2d
  plot: {units: normalized, homogenized: true}  # overlays the exact bands
