"""The benchmark cases."""

# No other program estimates its grid error or searches the zone, so neither is timed here.
NO_CHECKS = {"grid_error": False, "whole_zone": False}


def nickel(wavevectors: dict, method: str = "lobpcg", voxels: int = 64, **solver) -> dict:
    """The paper's polycrystal. The cell grows with the grid, so 128^3 has about 1,900 grains."""
    return {
        "cell": {"size": [1e-3 * voxels / 64] * 3, "grid": [voxels] * 3},
        "microstructure": {
            "type": "polycrystal",
            "material": "nickel",
            "grain_diameter": {"mean": 200e-6, "std": 10e-6},
            "seed": 1,
        },
        "wavevectors": wavevectors,
        "bands": 12,
        "solver": {"method": method} | solver,
        "analysis": NO_CHECKS,
    }


def fibres(wavevectors: dict, method: str = "lobpcg", grid=(128, 128, 1), **solver) -> dict:
    """The paper's circular carbon fibres in epoxy."""
    fibre = {"shape": "cylinder", "material": "carbon", "volume_fraction": 0.55}
    return {
        "cell": {"size": [1] * len(grid), "grid": list(grid)},
        "microstructure": {"type": "inclusions", "matrix": "epoxy", "inclusions": [fibre]},
        "wavevectors": wavevectors,
        "bands": 10,
        "solver": {"method": method} | solver,
        "analysis": NO_CHECKS,
    }


def at(*k: float) -> dict:
    return {"list": [list(k)]}
