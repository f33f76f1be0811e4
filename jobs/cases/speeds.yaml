# Long-wave speeds along z and x in a polycrystal. Its crystal is tetragonal, and reproduces the
# paper's table of speeds, which cubic nickel does not. Under a minute on one core. For the table's
# other rows, add --set 'microstructure.texture={fibre: [1, 1, 1]}', or [0, 0, 1], and a new -o DIR.
#   mpirun -n 2 python -m parbloch jobs/cases/speeds.yaml
cell:
  size: [1 mm, 1 mm, 1 mm]
  grid: [64, 64, 64]
materials:
  tetragonal:  # nickel has 124 GPa for all three shear constants; this has it for C66 alone
    {C11: 253 GPa, C33: 253 GPa, C12: 152 GPa, C13: 152 GPa, C44: 50.5 GPa, C66: 124 GPa,
     density: 8908}
microstructure:
  type: polycrystal
  material: tetragonal  # or nickel
  grain_diameter: {mean: 200 um, std: 10 um}
  texture: random
wavevectors:
  list: [[0, 0, 0.01], [0.01, 0, 0]]  # waves a hundred cells long
bands: 3
solver: {method: lobpcg}
analysis:
  homogenize: true  # speeds.csv then has the same speeds, from the effective stiffness
output:
  directory: results/speeds
