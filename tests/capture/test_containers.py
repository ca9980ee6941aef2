"""TIFF files and videos as cameras and other programs write them."""

import os
import sys
import tracemalloc

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

from structlight import InputError, read_frames
from tests.capture.stacks import stack, write

COMPRESSIONS = [None, "lzw", "packbits", "zlib", "zstd", "lzma"]


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("planes", ["separate", "contig"])
@pytest.mark.parametrize("tile", [None, (16, 16)])
def test_deep_colour_in_any_compression(tmp_path, compression, planes, tile):
    colour = np.stack([stack(16, seed=seed) // 2 for seed in range(3)], axis=-1)
    stored = np.moveaxis(colour, -1, 1) if planes == "separate" else colour
    options = {"planarconfig": planes, "compression": compression, "tile": tile}
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", **options)
    assert np.abs(read_frames(tmp_path / "a.tif") - colour @ [0.299, 0.587, 0.114]).max() <= 1


@pytest.mark.parametrize("compression", [None, "lzw", "zstd", "png", "jpeg2000"])
@pytest.mark.parametrize("bits", [8, 16])
def test_white_is_high(tmp_path, compression, bits):
    negative = 2**bits - 1 - stack(bits)
    tifffile.imwrite(
        tmp_path / "a.tif", negative, photometric="miniswhite", compression=compression
    )
    assert np.array_equal(read_frames(tmp_path / "a.tif"), stack(bits))


@pytest.mark.parametrize(
    ("mode", "compression"), [("L", "zstd"), ("P", "tiff_lzw"), ("CMYK", None), ("YCbCr", None)]
)
def test_what_pillow_writes(tmp_path, mode, compression):
    first, *rest = (Image.fromarray(frame).convert(mode) for frame in stack())
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, compression=compression)
    assert np.array_equal(read_frames(tmp_path / "a.tif"), stack())


@pytest.mark.parametrize(("planes", "axis"), [("separate", 0), ("contig", 2)])
def test_frames_as_the_planes_of_one_page(tmp_path, planes, axis):
    stored = np.moveaxis(stack(), 0, axis)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="minisblack", planarconfig=planes)
    assert np.array_equal(read_frames(tmp_path / "a.tif"), stack())


def test_fax_compression(tmp_path):
    write(tmp_path, stack() > 127, "{}.tif", compression="group4")
    assert np.array_equal(read_frames(tmp_path), 255 * (stack() > 127))


@pytest.mark.parametrize("options", [{"imagej": True}, {"imagej": True, "byteorder": ">"}, {}])
def test_a_stack_with_one_directory(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.tif", stack(16), truncate=True, **options)
    assert np.array_equal(read_frames(path), stack(16))
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="cut short"):
        read_frames(path)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "lzw"}])
@pytest.mark.parametrize("kept", [0.3, 0.6, 0.95])
def test_a_stack_that_has_lost_pages_never_gives_the_rest(tmp_path, options, kept):
    tifffile.imwrite(path := tmp_path / "a.tif", stack(16), **options)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    try:
        frames = read_frames(path)
    except InputError as error:
        assert "cut short" in str(error)
    else:  # only directories were lost, which ImageJ does without
        assert np.array_equal(frames, stack(16))


def film(path, frames, codec="FFV1"):
    height, width = frames[0].shape
    depth = cv2.CV_16U if frames[0].dtype == np.uint16 else cv2.CV_8U
    options = [cv2.VIDEOWRITER_PROP_DEPTH, depth, cv2.VIDEOWRITER_PROP_IS_COLOR, 0]
    fourcc = cv2.VideoWriter_fourcc(*codec)
    video = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, fourcc, 30, (width, height), options)
    for frame in frames:
        video.write(frame)
    video.release()
    return path


def test_a_long_video_is_refused_without_holding_it(tmp_path):
    path = film(tmp_path / "long.avi", [np.zeros((240, 320), np.uint8)] * 300, "MJPG")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="holds 300 frames, but the sequence has 18"):
            read_frames(path, count=18)
        assert tracemalloc.get_traced_memory()[1] < 10 * 240 * 320
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", ["avi", "mkv"])
@pytest.mark.parametrize("bits", [8, 16])
def test_a_video_keeps_its_order_and_depth_unless_it_is_cut(tmp_path, suffix, bits):
    frames = stack(bits, count=200)
    path = film(tmp_path / f"a.{suffix}", frames)
    assert np.array_equal(read_frames(path), frames)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="cut short"):
        read_frames(path)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have only Unicode names")
def test_a_video_whose_name_is_in_a_code_page(tmp_path):
    path = film(tmp_path / "a.avi", stack()).rename(tmp_path / os.fsdecode(b"Pr\xfcf.avi"))
    assert np.array_equal(read_frames(path), stack())
