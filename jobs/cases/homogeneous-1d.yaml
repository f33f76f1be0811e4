# A uniform epoxy bar. Its bands are the line omega = c k folded into the first zone, and six
# voxels give all six exactly. Seconds on one core.
#   python -m parbloch jobs/cases/homogeneous-1d.yaml
cell:
  size: [1 m]
  grid: [6]
microstructure: {type: homogeneous, material: epoxy}
wavevectors:
  path: [G, X]
  points: 21
bands: 6
solver: {method: lobpcg}
output:
  directory: results/homogeneous-1d
  plot: {units: normalized, homogenized: true}  # overlays the exact bands
