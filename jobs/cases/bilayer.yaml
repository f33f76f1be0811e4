# A bar of equal epoxy and carbon layers: wide band gaps, and three of its modes at the zone's edge.
# Seconds on one core. For a coarser grid, add --set 'cell.grid=[16]' and a new -o DIR.
#   python -m parbloch jobs/cases/bilayer.yaml
cell:
  size: [1 m]
  grid: [256]
microstructure:
  type: layers
  layers:
    - {material: epoxy, fraction: 0.5}
    - {material: carbon, fraction: 0.5}
wavevectors:
  path: [G, X]
  points: 21
bands: 6
solver: {method: lobpcg}
output:
  directory: results/bilayer
  modes: {at: [X], bands: [1, 3, 6]}
  plot: {units: normalized}
