import numpy as np
from xstt_codec import fitting
from xstt_codec.coders.rans import kernels, model
from xstt_codec.coders.rans.kernels import *
from xstt_codec.coders.rans.tables import Tables
from xstt_codec.wire import *
STAT=[0,0]
def encode(planes, levels):
    values = planes.data; sizes = np.empty_like(values); rows, columns = planes.plane_shape(0)
    s = planes.stack[:, ::13, ::13]
    red = int(abs(s[0]-s[3]).sum() < abs(s[1]-s[2]).sum())
    symbols = np.empty((4, rows, columns), np.uint16); scratch = np.empty((2, columns), np.int32)
    counts = np.zeros(CONTEXTS*TOKENS, np.int32); bins = np.array([FIRST_BIN, CONTEXTS-1], np.int32)
    pos = fitting.scatter(rows, columns, min(model.K['n'], max(512, rows*columns//model.K['div'])))
    W = []
    for k in range(4):
        sh = model.shape(red, k); site = sh[0]
        kernels.extend(values[site])
        w = model.fit_predictor(values, sizes, sh, k, pos)
        kernels.find_sizes(values, sizes, site, sh[1], model.expand(w, sh), scratch, symbols[k])
        c = model.fit_context(values, sizes, sh, pos)
        kernels.find_symbols(values, sizes, site, sh[3], model.expand_context(c), bins, scratch, symbols[k], counts)
        W += [w, c]
    tables = Tables.fit(counts); codes, _ = tables.codes()
    states = np.full(4, LOWEST_STATE, np.uint64); words = np.empty(symbols.size + 1, np.uint32); at = len(words)
    for k in (3,2,1,0):
        at = kernels.encode_plane(sizes[model.shape(red,k)[0]], symbols[k], codes, states, words, at)
    a, b = sints(*np.concatenate(W).tolist()), tables.pack(); STAT[0]+=len(a); STAT[1]+=len(b)
    return b"".join((uints(red), a, b, states.tobytes(), words[at:].data))

def decode(cursor, planes):
    values = planes.data; sizes = np.empty_like(values); rows, columns = planes.plane_shape(0)
    red = cursor.uint(3); W=[]
    for k in range(4):
        sh = model.shape(red, k)
        W.append((model.expand(np.array([cursor.sint() for _ in range(len(sh[2]))]), sh), model.expand_context(np.array([cursor.sint() for _ in range(len(sh[3])//4+2)]))))
    tables = Tables.read(cursor); codes, slots = tables.codes()
    states = cursor.array(np.uint64, 4).copy(); n = cursor.remaining//4
    words = np.concatenate([cursor.array(np.uint32, n), np.zeros(columns, np.uint32)]); at = 0
    scratch = np.empty((3, columns), np.int32)
    for k in range(4):
        sh = model.shape(red, k)
        at = kernels.decode_plane(values, sizes, sh[0], sh[1], W[k][0], sh[3], W[k][1], tables.bins, slots, codes, states, words, at, scratch)
    expect(at == n and (states == LOWEST_STATE).all(), "bad")
