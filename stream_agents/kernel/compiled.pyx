# cython: language_level=3, boundscheck=True, wraparound=False, initializedcheck=False, cdivision=True
"""One module, so that Cython's support code is compiled once. compiled.pyi says what each function does.

It reads attackers' bytes. Cython checks the bounds of every memoryview, so a wrong index raises IndexError.
The few pointers come from `address`, which checks the whole range that they may touch.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, memset, strlen

import numpy as np

ctypedef Py_ssize_t Index
ctypedef const uint8_t[::1] Bytes
ctypedef const uint64_t[::1] Words
ctypedef const Index[::1] Rows

include "buffers.pxi"
include "records.pxi"
include "fields.pxi"
include "json.pxi"
include "access_log.pxi"
include "keys.pxi"
include "texts.pxi"
include "addresses.pxi"
