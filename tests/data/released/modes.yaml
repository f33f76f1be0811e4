cell: {size: [1, 1.2, 0.9], grid: [4, 3, 2]}
microstructure: {type: homogeneous, material: epoxy}
wavevectors: {list: [[-0.1, 0.07, 0.04]]}
bands: 3
solver: {method: lobpcg}
output: {modes: {k_index: [0], bands: [3]}}
