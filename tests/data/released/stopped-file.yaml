microstructure: {type: file, path: labels.npy, length_unit: mm, materials: {0: epoxy, 1: carbon}}
wavevectors: {list: [X, M, R, Z]}
bands: 3
solver: {method: lobpcg}
