# One point of a grid study: six bands of the circular fibres at the zone's edge. Seconds on one
# core; about a minute with --set 'cell.grid=[512, 512, 1]'. Give each grid its own -o DIR.
#   python -m parbloch jobs/cases/fibres-convergence.yaml
cell:
  size: [1 m, 1 m, 1 m]
  grid: [64, 64, 1]
microstructure:
  type: inclusions
  matrix: epoxy
  inclusions:
    - {shape: cylinder, material: carbon, volume_fraction: 0.55}
  smoothing: true  # false gives each voxel the material at its centre, as in the paper
wavevectors:
  list: [X]
bands: 6
solver: {method: lobpcg}
output:
  directory: results/fibres-convergence
  plot:
    units: normalized
    reference_speed: 5525.6  # sqrt(G / density), each the unweighted mean of the two materials
