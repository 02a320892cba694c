"""Kernel launches and bytes moved by a program compiled for a GPU, read from its optimised HLO.

A loop's body counts once per trip, and once in all where the trips are not known. A sort or a
library call is one launch. Bytes come from shapes, with no cache, so they are an estimate.
"""

import math
import re
from collections import defaultdict

FREE = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "opt-barrier",
    "copy-done",
    "async-done",
    "add-dependency",
}


def cost(hlo):
    computations, entry = {}, None
    for line in hlo.splitlines():
        if head := re.match(r"(ENTRY )?%([\w.\-]+) .*\{$", line):
            body = computations[head[2]] = {}
            entry = head[2] if head[1] else entry
        elif op := re.match(r"\s+(?:ROOT )?%([\w.\-]+) = (.*?) ([a-z][\w\-]*)\((.*)", line):
            body[op[1]] = op.groups()[1:]
    return _total(computations, entry)


def _total(computations, name):
    launches = moved = 0
    body = computations[name]
    for shape, op, rest in body.values():
        if op in FREE:
            continue
        if op in ("while", "call", "conditional"):
            called = re.findall(r"%([\w.\-]+)", rest.split(")", 1)[1].split("metadata=")[0])
            trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
            inner = max(_total(computations, each) for each in called if each in computations)
            count, size = (x * (int(trips[1]) if trips else 1) for x in inner)
        elif op == "fusion":
            count, size = (
                1,
                _fusion_bytes(computations[re.search(r"calls=%([\w.\-]+)", rest)[1]], shape),
            )
        else:
            count, size = (
                1,
                _bytes(shape) + sum(_bytes(body[x][0]) for x in _operands(rest) if x in body),
            )
        launches, moved = launches + count, moved + size
    return launches, moved


def _fusion_bytes(fusion, shape):
    """A slice reads only what it takes, and an update in place writes only what it changes."""
    users, written = defaultdict(list), _bytes(shape)
    for name, (own, op, rest) in fusion.items():
        for place, operand in enumerate(_operands(rest)):
            users[operand].append((name, place))
        if op == "dynamic-update-slice":
            written -= _bytes(own) - _bytes(fusion[_operands(rest)[1]][0])

    def read(name):
        whole, total = _bytes(fusion[name][0]), 0
        for user, place in users[name]:
            own, op, _ = fusion[user]
            if op == "bitcast":
                total += read(user)
            elif place == 0 and op in ("dynamic-slice", "slice", "gather"):
                total += _bytes(own)
            elif place or op != "dynamic-update-slice":
                total += whole
        return min(total, whole) if users[name] else whole

    return max(written, 0) + sum(
        read(name) for name, (_, op, _) in fusion.items() if op == "parameter"
    )


def _operands(rest):
    return re.findall(r"%([\w.\-]+)", rest.split(")")[0])


def _bytes(shape):
    arrays = re.findall(r"\b[a-z]+(\d*)\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, filter(None, dims.split(","))))
        for bits, dims in arrays
    )
