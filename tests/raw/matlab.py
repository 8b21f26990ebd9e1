"""Writing .mat files of version 7.3 as MATLAB lays them out, and those of version 5 by hand."""

import io
import struct
import zlib

import h5py
import numpy as np

_CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def header(version, order="<"):
    text = b"MATLAB 5.0 MAT-file" if version == 1 else b"MATLAB 7.3 MAT-file"
    return text.ljust(116) + bytes(8) + struct.pack(f"{order}HH", version << 8, 0x4D49)


def _add(group, name, value, **storage):
    if isinstance(value, dict):
        item, matlab_class = group.create_group(name), "struct"
        for key, field in value.items():
            _add(item, key, field)
    elif isinstance(value, str):
        item = group.create_dataset(name, data=np.array([[*map(ord, value)]], "u2").T)
        matlab_class = "char"
    else:
        array = np.atleast_2d(value)
        matlab_class = _CLASSES.get(array.dtype.name, array.dtype.name)
        data = array.T.astype("u1") if array.dtype == bool else array.T
        item = group.create_dataset(name, data=data, **storage)
    item.attrs["MATLAB_class"] = np.bytes_(matlab_class)


def save_v73(target, variables, **storage):
    with h5py.File(memory := io.BytesIO(), "w", userblock_size=512) as root:
        for name, value in variables.items():
            _add(root, name, value, **storage)
    data = header(2) + memory.getvalue()[128:]
    (target.write if hasattr(target, "write") else target.write_bytes)(data)


def v5_variable(shape, data, *, class_code, type_code, order="<"):
    """One named x, whose values are these bytes."""

    def field(code, content):
        return struct.pack(f"{order}II", code, len(content)) + content + bytes(-len(content) % 8)

    flags = field(6, struct.pack(f"{order}II", class_code, 0))
    sides = field(5, struct.pack(f"{order}{len(shape)}i", *shape))
    return field(14, flags + sides + field(1, b"x") + field(type_code, data))


def deflated(variable):
    data = zlib.compress(variable)
    return struct.pack("<II", 15, len(data)) + data
