# A square array of circular carbon fibres in epoxy, 55 % by volume, with a complete gap between
# bands 5 and 6. Under a minute on one core.
#   mpirun -n 2 python -m parbloch jobs/cases/fibres-circular.yaml
cell:
  size: [1 m, 1 m, 1 m]
  grid: [128, 128, 1]  # a solid one voxel thick, so motion along the fibres is included
microstructure:
  type: inclusions
  matrix: epoxy
  inclusions:
    - {shape: cylinder, material: carbon, volume_fraction: 0.55}
wavevectors:
  path: [M, G, X, M]
  points: 90
bands: 10
solver: {method: lobpcg}
output:
  directory: results/fibres-circular
  microstructure: true
  plot:
    units: normalized
    reference_speed: 5525.6  # sqrt(G / density), each the unweighted mean of the two materials
    color: polarization
