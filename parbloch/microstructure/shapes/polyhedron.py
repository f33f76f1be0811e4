"""The inside of a closed surface of triangles. VTK measures the distance from it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from parbloch.microstructure.shapes.shape import Shape, norm


@dataclass(frozen=True, eq=False)
class Polyhedron(Shape):
    vertices: np.ndarray  # (vertices, 3) in m, from the centre of their bounding box
    triangles: np.ndarray  # (triangles, 3) indices, anticlockwise as seen from outside

    has_creased_surfaces = True

    def levels(self, offset: np.ndarray) -> np.ndarray:
        from vtkmodules.util.numpy_support import numpy_to_vtk

        distance, size = np.empty(offset.shape[:-1]), self.size
        if distance.size:
            points = np.ascontiguousarray(offset.reshape(-1, 3) / size)
            # VTK writes into the memory of `distance`.
            _distance_function(self).FunctionValue(
                numpy_to_vtk(points), numpy_to_vtk(distance.ravel())
            )
        return size * distance[..., None]

    def reach(self, covectors: np.ndarray) -> np.ndarray:
        return np.abs(self.vertices @ covectors.T).max(axis=0)

    @property
    def size(self) -> float:
        return 2 * float(norm(self.vertices).max())

    @property
    def volume(self) -> float:
        """In m^3, and negative if the triangles face inwards."""
        return float(np.linalg.det(self.vertices[self.triangles]).sum() / 6)

    def winding_numbers(self, points: np.ndarray) -> np.ndarray:
        """How often the surface encloses each of (n, 3) points: its solid angle over 4 pi."""
        numbers = np.empty(len(points))
        for index, point in enumerate(points):
            rays = self.vertices - point
            a, b, c = (rays / norm(rays)[:, None])[self.triangles.T]
            sine = np.einsum("ni,ni->n", a, np.cross(b, c))
            cosine = 1 + np.einsum("ni,ni->n", a, b + c) + np.einsum("ni,ni->n", b, c)
            numbers[index] = np.arctan2(sine, cosine).sum() / (2 * np.pi)
        return np.rint(numbers)


# VTK's search tree is kept here and not in the shape, which is sent to other ranks.
@lru_cache(maxsize=8)
def _distance_function(shape: Polyhedron) -> Any:
    """The distance from the shape scaled to a size of 1, which VTK's tolerances assume."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance

    points, triangles, surface = vtkPoints(), vtkCellArray(), vtkPolyData()
    points.SetData(numpy_to_vtk(shape.vertices / shape.size, deep=True))
    triangles.SetData(3, numpy_to_vtkIdTypeArray(shape.triangles.astype(np.int64).ravel(), True))
    surface.SetPoints(points)
    surface.SetPolys(triangles)
    function = vtkImplicitPolyDataDistance()
    function.SetTolerance(1e-9)
    function.SetInput(surface)
    return function
