"""The XML of XDMF: references and inclusions, and the arrays that data items stand for."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.numbers import check_bytes, decode, integers, parse

_STEP = re.compile(r"(/{1,2})([\w*]+)((?:\[[^\]]*\])*)")
_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def not_read(what: str) -> InputError:
    return InputError(f"It has {what}, which is not read. Save it from ParaView as a .vtu file.")


def setting(element: Element, *names: str, default: str = "") -> str:
    """The first of these attributes that is set, in lower case."""
    return next((element.attrib[n] for n in names if element.get(n)), default).strip().lower()


class Document:
    """A file in which each reference or inclusion is replaced by the elements that it means."""

    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self.root = self._load(path)

    def array(self, item: Element) -> Array:
        """The values of a data item."""
        kind = setting(item, "ItemType", "Type", default="uniform")
        if kind == "hyperslab":
            window, source = map(self.array, item.findall("DataItem"))
            start, stride, count = integers(window).reshape(3, -1)
            source = source if source.ndim == len(start) else source.ravel()
            values = source[tuple(map(slice, start, start + stride * count, stride))]
            if values.shape != tuple(count):
                raise ValueError("a HyperSlab reaches beyond its data")
        elif kind != "uniform":
            raise not_read(f"a DataItem of type {item.get('ItemType') or item.get('Type')}")
        else:
            values = self._stored(item)
        # Some writers give no dimensions for an HDF5 data set, or those of its transpose.
        shape = _dimensions(item) or values.shape
        if np.prod(shape) != values.size:
            raise ValueError(f"a DataItem has {values.size} values, but the Dimensions {shape}")
        return values if values.ndim > 1 and kind == "uniform" else values.reshape(shape)

    def _stored(self, item: Element) -> Array:
        text, storage = (item.text or "").strip(), setting(item, "Format", default="xml")
        if setting(item, "Compression") not in ("", "raw") and storage == "binary":
            raise not_read(f"data with the Compression {item.get('Compression')}")
        if setting(item, "Major") == "column":
            raise not_read('a DataItem with Major="Column"')
        if storage == "hdf":
            name, _, dataset = text.rpartition(":")
            with h5py.File(self._beside(name), "r", locking=False) as file:
                check_bytes(file[dataset].nbytes, f"Its array {dataset}")
                return file[dataset][()]
        number = setting(item, "NumberType", "DataType", default="float")
        if storage == "xml":
            return parse(text) if number == "float" else integers(parse(text))
        if storage != "binary":
            raise not_read(f"data in the Format {item.get('Format')}")
        order = ">" if setting(item, "Endian") == "big" else "<"
        size = 1 if "char" in number else int(item.get("Precision", 4))
        count = int(np.prod(_dimensions(item) or -1))
        check_bytes(size * count, f"Its data in {text}")
        kind, start = f"{order}{_TYPES[number]}{size}", int(item.get("Seek", 0))
        return np.fromfile(self._beside(text), kind, count, offset=start)

    def _load(self, path: Path) -> Element:
        check_bytes(path.stat().st_size, path.name)
        root = ElementTree.fromstring(path.read_bytes())
        for parent in list(root.iter()):
            parent[:] = [found for child in parent for found in self._meant(child, parent, root)]
        return root

    def _meant(self, element: Element, parent: Element, root: Element) -> list[Element]:
        if pointer := element.get("Reference"):
            pointer = (element.text or "") if pointer.upper() == "XML" else pointer
            found = _select(root, pointer)[:1]
        elif not element.tag.endswith("}include"):
            return [element]
        elif element.get("parse") == "text":
            parent.text = decode(self._beside(element.attrib["href"]).read_bytes())
            return []
        else:
            root = self._load(self._beside(name)) if (name := element.get("href")) else root
            found = _select(root, pointer := element.get("xpointer", "/*"))
        # Writers point to their mesh loosely, and a grid without one gets the file's first.
        if not found and not re.search("(Topology|Geometry)\\W*$", pointer):
            raise InputError(f"It refers to {pointer.strip()}, which it lacks. Export it again.")
        return [meant for target in found for meant in self._meant(target, parent, root)]

    def _beside(self, name: str) -> Path:
        # Some writers record a folder that the files have since left.
        name = name.strip().replace("\\", "/")
        for path in self._folder / name, self._folder / Path(name).name:
            if path.is_file():
                return path
        raise InputError(f"Its data file {name} is missing. Put it in the same folder.")


def _dimensions(item: Element) -> tuple[int, ...]:
    return tuple(int(length) for length in item.get("Dimensions", "").split())


def _select(root: Element, pointer: str) -> list[Element]:
    """As much of XPath as writers use. ElementTree's lacks `self::`, and counts otherwise."""
    if numbers := re.fullmatch(r"element\(((?:/\d+)+)\)", pointer.strip()):
        pointer = re.sub(r"(\d+)", r"*[\1]", numbers[1])
    found = [Element("")]
    found[0].append(root)
    for slashes, tag, tests in _STEP.findall(pointer):
        found = [e for old in found for e in old.findall(f".{slashes}{tag}")]
        for test in re.findall(r"\[([^\]]*)\]", tests):
            if test.isdigit():
                found = found[int(test) - 1 : int(test)]
            elif tags := re.findall(r"self::(\w+)", test):
                found = [element for element in found if element.tag in tags]
            elif pairs := re.findall(r"""@(\w+)\s*=\s*["']([^"']*)""", test):
                found = [e for e in found if all(e.get(key) == value for key, value in pairs)]
            else:
                raise not_read(f"the XPath {pointer.strip()}")
    return found
