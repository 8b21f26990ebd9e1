import os
from functools import cache
import numpy as np
from xstt_codec import fitting
from xstt_codec.coders.rans.kernels import *
from xstt_codec.transforms.lifting import taps_near
K = dict(own=40, oth=10, n=4096, div=8, rounds=1, far=0, floor=.25, crounds=1) | eval(f"dict({os.environ.get('K','')})")

@cache
def shape(red, k):
    order = [s ^ red for s in (1,2,0,3)]; site = order[k]
    own = [t for t in taps_near(site, [site], K['own']) if t[1] < 0]
    taps = own + taps_near(site, order[:k], K['oth'])
    pad = -len(taps) % 4
    fit_taps = taps + [(site,0,-3),(site,0,-2),(site,0,-1),(site,0,0)]
    groups = [(site,*t) for t in [(-1,-1),(-1,0),(-1,1),(-2,0), (-1,-2),(-1,2),(-2,-1),(-2,1), (-1,-3),(-1,3),(-3,-1),(-3,1)]]
    for p in order[:k]:
        near = taps_near(site,[p],2); groups += near*(4//len(near))
        if K['far']: groups += [t for t in taps_near(site,[p],5) if t not in near] if len(near)==2 else []
    probe = [(site,0,-1),(site,-1,-1),(site,-1,0),(site,-1,1)]
    ring = np.array([(order[k-1],a,b) for a in (-1,0,1) for b in (-1,0,1)])
    return site, np.array(taps+taps[:1]*pad), np.array(fit_taps), np.array(groups), [fit_taps.index(p) for p in probe], ring, np.array(groups+[(site,0,0)]), np.array([(site,-1,0)])

def fit_predictor(values, sizes, sh, k, pos):
    site, taps, fit_taps, _, probe, ring, _, _ = sh
    S = fitting.gather(values, fit_taps, pos)
    W,NW,N,NE = S[probe]
    a = abs(N-NW)+abs(W-NW)+abs(N-NE)+abs(N-W)
    flat = a == 0
    if k: a = fitting.gather(sizes, ring, pos).sum(0) + K.get('mix',0)*a
    else: a += abs(S[-1]-N)+abs(S[-1]-W)
    spread = a + (a.mean()*K['floor']+1)
    spread[flat] *= K.get('fl',8)
    w = fitting.fit(S, spread, SHIFT)
    for _ in range((K['rounds'] if k else K.get('r0',2))-1):
        e = abs(S[-1] - (w[1:]@S[:-1]+w[0])/1024)
        spread = np.sqrt((e+e.mean()*K.get('ef',.5)+.1)*(spread if K.get('keep',1) else 1))
        w = fitting.fit(S, spread, SHIFT)
    return w

def fit_context(values, sizes, sh, pos):
    G = fitting.gather(sizes, sh[6], pos)
    n = len(G)//4
    S = np.empty((n+2, len(pos)))
    G[:-1].reshape(n,4,-1).sum(1, out=S[:n]); S[-1] = G[-1]
    S[n] = fitting.gather(values, sh[7], pos)[0] / 2**LEVEL_SHIFT
    a = S[:n].sum(0)
    w = fitting.fit(S, np.where(S[0]+S[1]>0, a+a.mean()*.25+1, 1e9), SHIFT)
    for _ in range(K['crounds']-1):
        a = np.maximum(w[1:]@S[:-1]+w[0],0)/1024
        w = fitting.fit(S, a+a.mean()*.25+.1, SHIFT)
    return w

def expand(w, sh):
    out = np.zeros(len(sh[1])+4, np.int32); out[:len(w)-3] = w[:-3]; out[-3:] = w[-3:]; return out
def expand_context(w):
    return np.concatenate([w[:1], np.repeat(w[1:-1],4), w[-1:]]).astype(np.int32)
