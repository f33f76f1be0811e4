# Forty bars of 64 nickel grains: scattering slows the waves as they get shorter.
# See unfolding.png. Under a minute on one core.
#   mpirun -n 2 python -m parbloch jobs/cases/group-velocity.yaml
cell:
  size: [3.2 mm]
  grid: [256]
materials:
  crystal: {C11: 253 GPa, C12: 152 GPa, zener: 2.45, density: 8908}  # nickel; try zener: 5 or 10
microstructure:
  type: polycrystal
  material: crystal
  grain_diameter: {mean: 50 um, std: 50 um}
realizations: 40
wavevectors:
  list: [[1/6], [1/3]]  # away from the zone's centre and edge, where periodicity opens gaps
bands: 64               # band n has a wavelength of about 2 L / n
solver: {method: lobpcg}
analysis:
  homogenize: true
  unfold: {direction: x}
output:
  directory: results/group-velocity
