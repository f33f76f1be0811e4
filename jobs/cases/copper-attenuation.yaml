# Ultrasonic attenuation and phase velocity in copper with 8,000 equiaxed grains of about 0.1 mm.
# Takes about two minutes on two cores:
#   mpirun -n 2 python -m parbloch jobs/cases/copper-attenuation.yaml
cell:
  size: [2 mm, 2 mm, 2 mm]
  grid: [96, 96, 96]
microstructure:
  type: polycrystal
  material: copper
  grains: 8000
  tessellation: voronoi
attenuation:
  frequencies: {from: 0.15 MHz, to: 15.5 MHz, points: 60}
output:
  directory: results/copper-attenuation
