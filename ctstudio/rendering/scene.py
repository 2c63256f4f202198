"""The VTK scene: one volume in each of the modes, with a cube that names the sides."""

import numpy as np
import vtkmodules.vtkRenderingFreeType
import vtkmodules.vtkRenderingOpenGL2  # noqa: F401  (these two register their classes as they load)
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkObject, vtkUnsignedCharArray
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkPiecewiseFunction
from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D
from vtkmodules.vtkFiltersSources import vtkOutlineSource
from vtkmodules.vtkRenderingAnnotation import vtkAnnotatedCubeActor
from vtkmodules.vtkRenderingCore import (
    vtkActor,
    vtkColorTransferFunction,
    vtkImageSlice,
    vtkImageSliceMapper,
    vtkPolyDataMapper,
    vtkRenderer,
    vtkRenderWindow,
    vtkVolume,
)
from vtkmodules.vtkRenderingVolumeOpenGL2 import vtkOpenGLGPUVolumeRayCastMapper

from ctstudio.common.arrays import Floats
from ctstudio.core.grid import Grid
from ctstudio.rendering.request import IVORY, MODES, SHADING, RenderRequest, kept_voxels

RIM = (0.2, 0.75, 0.95)
CUBE_SHARE = 0.22  # of the picture's shorter side


class VtkScene:
    """An off-screen VTK window that holds one volume and draws it."""

    def __init__(self) -> None:
        vtkObject.GlobalWarningDisplayOff()
        self._window, self._main, self._corner = vtkRenderWindow(), vtkRenderer(), vtkRenderer()
        self._window.SetOffScreenRendering(True)
        self._window.SetMultiSamples(0)
        self._window.SetNumberOfLayers(2)
        self._corner.SetLayer(1)
        self._corner.AddActor(_side_cube())
        for renderer in (self._main, self._corner):
            renderer.GetActiveCamera().ParallelProjectionOn()
            self._window.AddRenderer(renderer)
        self.has_opengl = bool(self._window.SupportsOpenGL())

    def load(self, values: Floats, grid: Grid) -> None:
        self._values, self._grid = values, grid
        self._box: tuple[slice, ...] = ()

    def _build(self, box: tuple[slice, ...]) -> None:
        """Clipping cuts the voxels themselves, so that every mode is cut alike and a surface is closed at the cut."""
        self._box, grid, values, image = box, self._grid, self._values[box], vtkImageData()
        image.SetDimensions(*values.shape[::-1])
        image.SetSpacing(*grid.voxel_mm[::-1])
        image.SetOrigin(*(grid.centres_mm(axis)[box[axis].start] for axis in (2, 1, 0)))
        image.GetPointData().SetScalars(numpy_to_vtk(values.ravel(), deep=True))
        self._main.RemoveAllViewProps()
        self._volume_rendering, self._projection = _volume_rendering(image), _maximum_intensity(image)
        self._surface, self._planes = vtkActor(), [_plane(image, axis) for axis in range(3)]
        # Vacuum all round closes a surface that the grid cuts off.
        padded = vtkImageData()
        padded.CopyStructure(image)
        padded.SetExtent(*(end for count in values.shape[::-1] for end in (-1, count)))
        padded.GetPointData().SetScalars(
            numpy_to_vtk(np.pad(values, 1, constant_values=self._values.min()).ravel(), deep=True)
        )
        self._contour, mapper = vtkFlyingEdges3D(), vtkPolyDataMapper()
        self._contour.SetInputData(padded)
        mapper.SetInputConnection(self._contour.GetOutputPort())
        mapper.ScalarVisibilityOff()
        self._surface.SetMapper(mapper)
        self._surface.GetProperty().SetColor(*IVORY)
        self._surface.GetProperty().SetAmbient(0.1)
        self._rims = [_rim() for _ in self._planes]
        planes = [*self._planes, *(actor for _, actor in self._rims)]
        self._props = dict(
            zip(MODES, ([self._volume_rendering], [self._surface], planes, [self._projection]), strict=True)
        )
        for props in self._props.values():
            for prop in props:
                self._main.AddViewProp(prop)

    def draw(self, shot: RenderRequest) -> NDArray[np.uint8]:
        if (box := kept_voxels(shot.kept, self._grid.shape)) != self._box:
            self._build(box)
        for mode, props in self._props.items():
            for prop in props:
                prop.SetVisibility(mode == shot.mode)
        self._contour.SetValue(0, shot.threshold)
        self._shade_volume(shot)
        centres_mm = [self._grid.centres_mm(axis)[span] for axis, span in enumerate(box)]
        for axis, plane in enumerate(self._planes):
            index = int(np.abs(centres_mm[axis] - shot.crosshair_mm[axis]).argmin())
            plane.GetMapper().SetSliceNumber(index)
            ends_mm = (centres_mm[one][[index] * 2 if one == axis else [0, -1]] for one in (2, 1, 0))
            self._rims[axis][0].SetBounds(*np.concatenate(list(ends_mm)))
            plane.GetProperty().SetColorWindow(shot.levels[1] - shot.levels[0])
            plane.GetProperty().SetColorLevel(sum(shot.levels) / 2)
        self._window.SetSize(shot.width, shot.height)
        self._aim(shot)
        self._window.Render()
        pixels = vtkUnsignedCharArray()
        self._window.GetPixelData(0, 0, shot.width - 1, shot.height - 1, 1, pixels, 0)
        return vtk_to_numpy(pixels).reshape(shot.height, shot.width, 3)[::-1].copy()

    def close(self) -> None:
        self._window.Finalize()

    def _shade_volume(self, shot: RenderRequest) -> None:
        """Set the transfer functions of the volume rendering and of the maximum intensity."""
        opacity, colour = vtkPiecewiseFunction(), vtkColorTransferFunction()
        for share, per_mm, rgb in SHADING:
            value = shot.vacuum + share * (shot.threshold - shot.vacuum)
            opacity.AddPoint(value, per_mm)
            colour.AddRGBPoint(value, *rgb)
        self._volume_rendering.GetProperty().SetScalarOpacity(opacity)
        self._volume_rendering.GetProperty().SetColor(colour)
        greys = vtkColorTransferFunction()
        for value, grey in zip(shot.levels, (0.0, 1.0), strict=True):
            greys.AddRGBPoint(value, grey, grey, grey)
        self._projection.GetProperty().SetColor(greys)
        for rendering in (self._volume_rendering, self._projection):
            rendering.GetMapper().SetSampleDistance(min(self._grid.voxel_mm) * (2.0 if shot.is_draft else 0.6))

    def _aim(self, shot: RenderRequest) -> None:
        azimuth, elevation = np.radians([shot.azimuth_deg, shot.elevation_deg])
        towards_eye = np.array([np.sin(azimuth), -np.cos(azimuth), np.tan(elevation)]) * np.cos(elevation)
        radius_mm = float(np.linalg.norm(np.multiply(self._grid.shape, self._grid.voxel_mm))) / 2
        half_height_mm = 0.85 * radius_mm * max(1.0, shot.height / shot.width) / shot.zoom
        side = CUBE_SHARE * min(shot.width, shot.height)
        self._corner.SetViewport(0, 0, side / shot.width, side / shot.height)
        for renderer, centre, scale in (
            (self._main, np.array(self._grid.centre_mm[::-1]), half_height_mm),
            (self._corner, np.zeros(3), 0.9),
        ):
            camera = renderer.GetActiveCamera()
            camera.SetFocalPoint(*centre)
            camera.SetPosition(*(centre + 4 * radius_mm * towards_eye))
            camera.SetViewUp(0, 0, 1)
            camera.SetParallelScale(scale)
            renderer.ResetCameraClippingRange()


def _volume_rendering(image: vtkImageData) -> vtkVolume:
    rendering, mapper = vtkVolume(), vtkOpenGLGPUVolumeRayCastMapper()
    mapper.SetInputData(image)
    mapper.AutoAdjustSampleDistancesOff()
    rendering.SetMapper(mapper)
    look = rendering.GetProperty()
    look.SetInterpolationTypeToLinear()
    look.ShadeOn()
    look.SetAmbient(0.45)
    look.SetDiffuse(0.65)
    return rendering


def _maximum_intensity(image: vtkImageData) -> vtkVolume:
    projection, opaque = _volume_rendering(image), vtkPiecewiseFunction()
    opaque.AddPoint(0.0, 1.0)
    projection.GetMapper().SetBlendModeToMaximumIntensity()
    projection.GetProperty().SetScalarOpacity(opaque)
    projection.GetProperty().ShadeOff()
    return projection


def _plane(image: vtkImageData, axis: int) -> vtkImageSlice:
    plane, mapper = vtkImageSlice(), vtkImageSliceMapper()
    mapper.SetInputData(image)
    mapper.SetOrientation(2 - axis)
    plane.SetMapper(mapper)
    return plane


def _rim() -> tuple[vtkOutlineSource, vtkActor]:
    """Make the outline of a slice plane. Without one, planes of like grey merge."""
    outline, mapper, actor = vtkOutlineSource(), vtkPolyDataMapper(), vtkActor()
    mapper.SetInputConnection(outline.GetOutputPort())
    actor.SetMapper(mapper)
    actor.GetProperty().SetColor(*RIM)
    actor.GetProperty().LightingOff()
    return outline, actor


def _side_cube() -> vtkAnnotatedCubeActor:
    cube = vtkAnnotatedCubeActor()
    cube.SetXPlusFaceText("L")
    cube.SetXMinusFaceText("R")
    cube.SetYPlusFaceText("P")
    cube.SetYMinusFaceText("A")
    cube.SetZPlusFaceText("S")
    cube.SetZMinusFaceText("I")
    cube.SetZFaceTextRotation(-90)
    cube.SetTextEdgesVisibility(False)
    cube.GetCubeProperty().SetColor(0.2, 0.32, 0.5)
    cube.GetCubeProperty().SetAmbient(0.3)
    return cube
