from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.steps import pick_wavelet
def choose(planes, transform, wavelet, coder):
    name = "xstt1" if transform in ("auto", "fitted") else transform
    if coder == "rans": name = "none"
    return Lifting(name, pick_wavelet(name, wavelet, "5/3")), (5,5,5,5)
def read_transform(cursor):
    return Lifting.read(cursor)
Reversible = Lifting
def green_diagonal(tile):
    import numpy as np
    from xstt_codec.planes import pad_to_even
    t = pad_to_even(tile).astype(float)
    return int(abs(t[::2,::2]-t[1::2,1::2]).sum() < abs(t[::2,1::2]-t[1::2,::2]).sum())
