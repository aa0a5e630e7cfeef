"""Read meshes and arrays from files, turning whatever is wrong with a file into an InputError."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from learnreg_fem._errors import InputError
from learnreg_fem._types import PathLike
from learnreg_fem.formats.meshes.abaqus.model import read_abaqus
from learnreg_fem.formats.meshes.data import MeshData
from learnreg_fem.formats.meshes.gmsh import read_gmsh
from learnreg_fem.formats.meshes.grid import Arrays
from learnreg_fem.formats.meshes.numbers import check_bytes
from learnreg_fem.formats.meshes.vtk import read_vtk
from learnreg_fem.formats.meshes.vtu import read_vtu
from learnreg_fem.formats.meshes.xdmf import read_xdmf_arrays, read_xdmf_mesh

_MESH_READERS: dict[str, Callable[[Path], MeshData]] = {
    ".msh": read_gmsh,
    ".xdmf": read_xdmf_mesh,
    ".xmf": read_xdmf_mesh,
    ".vtu": lambda path: read_vtu(path).mesh(),
    ".vtk": lambda path: read_vtk(path).mesh(),
    ".inp": read_abaqus,
}
_ARRAY_READERS: dict[str, Callable[[Path], Arrays]] = {
    ".xdmf": read_xdmf_arrays,
    ".xmf": read_xdmf_arrays,
    ".vtu": lambda path: read_vtu(path).arrays(),
    ".vtk": lambda path: read_vtk(path).arrays(),
}


def read_cells[T](path: Path, use: Callable[[MeshData], T]) -> T:
    """What `use` makes of the mesh in a file. Its errors name the file too."""
    with _reader(path, "mesh", _MESH_READERS) as read:
        return use(read(path))


def read_arrays(path: PathLike) -> Arrays:
    """The named arrays of a VTU, VTK or XDMF file, each as `(positions, values)`. Not collective.

    Positions are the nodes or the cell centres, of shape (n, 3). Values have shape (n,) or, with
    several components, (n, components).
    """
    path = Path(path)
    with _reader(path, "data", _ARRAY_READERS) as read:
        return read(path)


@contextmanager
def _reader[T](path: Path, content: str, readers: Mapping[str, T]) -> Iterator[T]:
    """Yield the reader for the file's suffix, and name the file in whatever the block raises."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("It is not a file. Check the path.")
        if path.suffix.lower() not in readers:
            raise InputError(f"Its format is unknown. Export it as one of {', '.join(readers)}.")
        if not size:
            raise EOFError("it is empty")
        check_bytes(size)
        yield readers[path.suffix.lower()]
    except InputError as error:
        raise InputError(f"Cannot use the {content} file {path}. {error}") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"The {content} file {path} does not exist. Check the path.") from None
    except PermissionError:
        raise InputError(f"Cannot read the {content} file {path}. Check its permissions.") from None
    except MemoryError:
        raise InputError(f"The {content} file {path} does not fit in memory.") from None
    # A parser meets damage as whichever error the next operation raises.
    except Exception as error:
        raise InputError(
            f"The {content} file {path} is truncated or damaged ({str(error) or repr(error)}). "
            "Copy it again from its source, or export it anew."
        ) from error
