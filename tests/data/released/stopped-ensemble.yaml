cell: {size: [1 mm], grid: [32]}
microstructure: {type: polycrystal, material: nickel, grains: 4, realizations: 2}
wavevectors: {path: [G, X], points: 2}
bands: 2
solver: {method: subspace, tolerance: 1e-7}
