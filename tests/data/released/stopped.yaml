cell: {size: [1 mm, 1 mm, 1 mm], grid: [7, 7, 7]}
microstructure: {type: polycrystal, material: copper, grains: 6, seed: 5}
wavevectors: {path: [X, G, Z], points: 7}
bands: 4
