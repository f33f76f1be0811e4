cell: {size: [1 m], grid: [256]}
microstructure:
  type: layers
  layers: [{material: epoxy, fraction: 0.5}, {material: carbon, fraction: 0.5}]
wavevectors: {path: [G, X], points: 5}
bands: 4
analysis: {homogenize: true, unfold: x}
