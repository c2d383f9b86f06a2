"""gen-adequacy's own RTS-79: by convolution, and by sampling the number of years in in.npz."""

import json
import time

import numpy as np
from gen_adequacy import ieee_rts

years = int(np.load("in.npz")["years"])
system = ieee_rts()
random = np.random.default_rng(1)
began = time.perf_counter()
lole_h = np.empty(years)
eens_mwh = np.empty(years)
for year in range(years):
    short_mw = (system.load_profile - system.generation_trace(rng=random)).clip(min=0)
    lole_h[year] = (short_mw > 0).sum()
    eens_mwh[year] = short_mw.sum()
seconds = time.perf_counter() - began
np.savez("out.npz", lole_h=lole_h, eens_mwh=eens_mwh)
print(json.dumps({"seconds": seconds, "exact_lole_h": system.lole()}))
