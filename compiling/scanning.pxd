# shared/scanning.py, for the compiled build. Each checks its bounds, as slicing does.

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.string cimport memchr, memcpy


cdef inline Py_ssize_t find_byte(bytes data, int byte, Py_ssize_t start) except -2:
    cdef Py_ssize_t size = len(data)
    if not 0 <= start < size:
        return -1
    cdef const char* first = PyBytes_AS_STRING(data)
    cdef const char* found = <const char*>memchr(first + start, byte, size - start)
    return found - first if found else -1


cdef inline bint has_at(bytes data, Py_ssize_t start, bytes text) except -1:
    cdef Py_ssize_t index
    if not 0 <= start <= len(data) - len(text):
        return False
    for index in range(len(text)):  # so short that calling memcmp would cost more
        if PyBytes_AS_STRING(data)[start + index] != PyBytes_AS_STRING(text)[index]:
            return False
    return True


cdef inline Py_ssize_t find(bytes data, bytes text, Py_ssize_t start) except -2:
    start = find_byte(data, text[0], start)
    while start >= 0 and not has_at(data, start, text):
        start = find_byte(data, text[0], start + 1)
    return start


cdef inline bytes cut(bytes data, Py_ssize_t start, Py_ssize_t end):
    end = min(end, len(data))
    if start == 0 and end == len(data):
        return data
    if not 0 <= start < end:
        return b""
    return PyBytes_FromStringAndSize(PyBytes_AS_STRING(data) + start, end - start)


cdef inline bytes joined(list pieces):
    cdef Py_ssize_t size = 0
    cdef bytes piece
    if len(pieces) == 1:
        return pieces[0]
    for piece in pieces:
        size += len(piece)
    cdef bytes whole = PyBytes_FromStringAndSize(NULL, size)
    size = 0
    for piece in pieces:
        memcpy(PyBytes_AS_STRING(whole) + size, PyBytes_AS_STRING(piece), len(piece))
        size += len(piece)
    return whole


cdef inline bint has_at_in_any_case(bytes data, Py_ssize_t start, bytes lower_case) except -1:
    cdef Py_ssize_t index
    cdef char byte, wanted
    if not 0 <= start <= len(data) - len(lower_case):
        return False
    for index in range(len(lower_case)):
        byte, wanted = PyBytes_AS_STRING(data)[start + index], PyBytes_AS_STRING(lower_case)[index]
        if byte != wanted and not (65 <= byte <= 90 and byte + 32 == wanted):
            return False
    return True
