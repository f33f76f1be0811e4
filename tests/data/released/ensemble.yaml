cell: {size: [1 mm, 1 mm, 1 mm], grid: [6, 6, 1]}
microstructure:
  type: polycrystal
  material: nickel
  grain_diameter: {mean: 600 um}
  texture: {fibre: [1, 1, 1]}
realizations: 2
wavevectors: {list: [X, M]}
bands: 3
analysis: {homogenize: true}
