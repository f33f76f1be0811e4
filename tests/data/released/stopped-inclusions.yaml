cell: {size: [1 m, 1 m], grid: [9, 9]}
materials: {glass: {young: 70 GPa, poisson: 0.2, density: 2500}}
microstructure:
  type: inclusions
  matrix: epoxy
  inclusions: [{shape: circle, material: glass, radius: 0.3 m}]
wavevectors: {mesh: [3, 3]}
bands: 3
output: {modes: {k_index: 8, bands: 1}, plot: {units: rad/s}}
