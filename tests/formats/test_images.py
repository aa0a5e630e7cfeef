"""Every format gives the same picture, the right way up."""

import numpy as np
import PIL.Image
import pytest

from learnreg_fem import InputError
from learnreg_fem.formats.images import read_image

# As it looks: the top row first.
ROWS = np.array([[1, 1, 2], [0, 0, 1]], dtype=np.uint8)
BY_XY = np.array([[0, 1], [0, 1], [1, 2]])
VALUES = "0\n0\n1\n1\n1\n2\n"
COLOURS = np.array([[255, 255, 255], [200, 0, 0], [0, 0, 90]], dtype=np.uint8)


def written(tmp_path, text):
    (tmp_path / "image.txt").write_text(text)
    return tmp_path / "image.txt"


def saved(tmp_path, picture, name="image.png", **options):
    picture.save(tmp_path / name, **options)
    return tmp_path / name


@pytest.mark.parametrize(
    "text",
    [
        f"3 2 1\n1\nfacies\n{VALUES}",
        f"3 1 2 1.0 1.0 1.0 0.0 0.0 0.0\r\n1\r\nfacies\r\n{VALUES}",
        f"\ufeffgrid (3x2x1)\n1\nfacies\n{VALUES}\n\n",
        f"A title\n1 3 2 1\nfacies\n{VALUES}",
        "3 2\n1\nk\n0.0D+00 0,0 1\n1 1 2e0",
        "points\n3\nY\nX\nk\n5 30 2\n0 10 0\n0 20 0\n0 30 1\n5 10 1\n5 20 1\n",
        "NCOLS 3\nNROWS 2\nxllcorner 0\nyllcorner 0\ncellsize 2,5\n1 1 2\n0 0 1\n",
    ],
)
def test_grids_in_text(tmp_path, text):
    np.testing.assert_array_equal(read_image(written(tmp_path, text)).values(), BY_XY)


def test_classic_gslib_needs_its_size(tmp_path):
    path = written(tmp_path, f"Realisation 2 of 10\n1\nfacies\n{VALUES}")
    with pytest.raises(InputError, match=r"6 values.*size = \[nx, ny, nz\]"):
        read_image(path)
    np.testing.assert_array_equal(read_image(path, (3, 2, 1)).codes, BY_XY)
    with pytest.raises(InputError, match="3 × 3 pixels need 9"):
        read_image(path, (3, 3))


@pytest.mark.parametrize("name", ["image.png", "image.tif"])
@pytest.mark.parametrize(("kind", "step"), [(np.uint8, 100), (np.uint16, 30000)])
def test_grey_pictures(tmp_path, name, kind, step):
    path = saved(tmp_path, PIL.Image.fromarray(ROWS.astype(kind) * step), name)
    np.testing.assert_array_equal(read_image(path).values(), BY_XY * step)


def test_colours_and_palettes(tmp_path):
    by_colour = {"#FFFFFF": 5.0, "#c80000": 6.0, "#00005a": 7.0}
    image = read_image(saved(tmp_path, PIL.Image.fromarray(COLOURS[ROWS])))
    np.testing.assert_array_equal(image.values(by_colour), BY_XY + 5)
    with pytest.raises(InputError, match=r"in colour.*#c80000"):
        image.values()

    picture = PIL.Image.fromarray(ROWS)
    picture.putpalette(COLOURS.tobytes())
    image = read_image(saved(tmp_path, picture))
    for table in (by_colour, {0: 5.0, 1: 6.0, 2: 7.0}):
        np.testing.assert_array_equal(image.values(table), BY_XY + 5)
    picture.putpalette([255] * 3 + [0] * 3 + [128] * 3)
    greys = read_image(saved(tmp_path, picture)).values({255: 5.0, 0: 6.0, 128: 7.0})
    np.testing.assert_array_equal(greys, BY_XY + 5)

    two = read_image(saved(tmp_path, PIL.Image.fromarray(ROWS > 0)))
    for white in (1, 255):
        np.testing.assert_array_equal(two.values({0: 0.0, white: 1.0}), BY_XY > 0)


def test_layers_run_upwards_in_every_format(tmp_path):
    np.save(tmp_path / "image.npy", [ROWS, ROWS + 3])
    first, second = (PIL.Image.fromarray(layer) for layer in (ROWS, ROWS + 3))
    for path in (
        tmp_path / "image.npy",
        saved(tmp_path, first, "image.tif", save_all=True, append_images=[second]),
        written(tmp_path, f"3 2 2\n1\nk\n{VALUES}3 3 4 4 4 5"),
    ):
        np.testing.assert_array_equal(read_image(path).codes, np.dstack([BY_XY, BY_XY + 3]))


def test_pixels_without_data(tmp_path):
    expected, opacity = np.where(BY_XY == 2, np.nan, BY_XY), 255 * (ROWS != 2).astype(np.uint8)
    esri = "ncols 3\nnrows 2\ncellsize 4\nNODATA_value 2\n1 1 2\n0 0 1\n"
    assert read_image(written(tmp_path, esri)).pixel_size == (4, 4)
    for text in (esri, "3 2 1\n1\nk\n0 0 1 1 1 -9966699"):
        np.testing.assert_array_equal(read_image(written(tmp_path, text)).values(), expected)
    transparent = saved(tmp_path, PIL.Image.fromarray(np.dstack([ROWS, opacity])))
    np.testing.assert_array_equal(read_image(transparent).values({0: 0, 1: 1}), expected)


@pytest.mark.parametrize("kind", ["uint8", "int16", "float32", "float64"])
@pytest.mark.parametrize("down", [-1, 1])
def test_geotiff(tmp_path, kind, down):
    rasterio = pytest.importorskip("rasterio")
    place = rasterio.Affine(4, 0, 612000, 0, 5 * down, 5407000)
    options = {"dtype": kind, "nodata": 2, "transform": place, "compress": "lzw"}
    with rasterio.open(tmp_path / "k.tif", "w", "GTiff", 3, 2, 1, **options) as file:
        file.write(ROWS[::-down].astype(kind), 1)
        file.build_overviews([2])
    image = read_image(tmp_path / "k.tif")
    np.testing.assert_array_equal(image.values(), np.where(BY_XY == 2, np.nan, BY_XY))
    assert image.pixel_size == (4, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"3 2 1\n1\nk\n{VALUES}", "the code 2, for which there is no value"),
        ("3 2 1\n1\nk\n0\n0\nsand\n", "line 6: 'sand' is not a number"),
        ("3 2 1\n1\nk\n0\n0\n", "has 2 values"),
        ("1 1 1\n2\nk\nporosity\n0 0\n", r"variables \['k', 'porosity'\]"),
        ("wells\n3\nx\ny\nk\n0 0 1\n1 7 1\n9 8 1\n", "regular grid"),
        ("1 1 2\n1 0 1\n0 0 1\n", "neither a GSLIB"),
        ("ncols 3\n1 1 2\n", "ncols and nrows"),
        ("2 1 1\n1\nk\n-999\n-999\n", "no data at all"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_image(written(tmp_path, text)).values({0: 2.0, 1: 20.0})


def test_broken_files(tmp_path):
    np.save(tmp_path / "image.npy", ROWS)
    picture = PIL.Image.fromarray(np.random.default_rng(0).integers(0, 255, (9, 9), np.uint8))
    for path in (
        tmp_path / "image.npy",
        *(saved(tmp_path, picture, n) for n in ("a.png", "a.tif")),
    ):
        path.write_bytes(path.read_bytes()[:-40])
        with pytest.raises(InputError, match="truncated"):
            read_image(path)


def test_public_images(shared_data):
    assert read_image(shared_data / "images/channels_3d.SGEMS").codes.shape == (50, 60, 30)
    assert read_image(shared_data / "images/bangladesh.sgems").codes.shape == (768, 243)
    assert np.unique(read_image(shared_data / "images/concrete.gslib").codes).size == 4
