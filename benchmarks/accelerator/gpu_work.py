"""Instructions run and bytes loaded by a program compiled for a GPU, counted from its PTX.

    instructions, loaded, compiled = work(jax.jit(f).lower(*shapes))

`gpu_cost` counts each operand of a kernel once. This counts every load: it follows a few warps of
each kernel through their loops, with integers only, and scales by the grid and the trips. A warp's
load costs the 32-byte sectors that it touches. Caches, library calls and branches on data are left
out, so these are counts and not timings. It misses most loads of a kernel that Triton made.
"""

import collections
import operator
import random
import re
import tempfile
from pathlib import Path

WARPS = 6
INTEGER = {
    "mov": lambda a: a,
    "cvt": lambda a: a,
    "cvta": lambda a: a,
    "not": operator.inv,
    "neg": operator.neg,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "mad": lambda a, b, c: a * b + c,
    "div": operator.floordiv,
    "rem": operator.mod,
    "shl": operator.lshift,
    "shr": operator.rshift,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "min": min,
    "max": max,
    "bfe": lambda a, at, n: a >> at & (1 << n) - 1,
    "selp": lambda a, b, c: a if c else b,
}


def work(lowered, **options):
    with tempfile.TemporaryDirectory() as folder:
        compiled = lowered.compile(compiler_options={"xla_dump_to": folder, **options})
        texts = [path.read_text() for path in Path(folder).glob("*.ptx")]
        thunks = "".join(path.read_text() for path in Path(folder).glob("*thunk_sequence.txt"))
    kernels = {
        m[1]: m[2]
        for text in texts
        for m in re.finditer(r"\.entry (\w+)\(.*?\n\{(.*?)\n\}", text, re.S)
    }
    grids = {
        m[0]: m[1:]
        for m in re.findall(r"(\w+) grid: \[(\d+), (\d+), 1\] threads: \[(\d+), 1, 1\]", thunks)
    }
    assert kernels and grids, "XLA's dump has changed its form"
    instructions = loaded = 0
    for name, launches in _launches(compiled.as_text()).items():
        if name in kernels and name in grids:
            steps, size = _kernel(kernels[name], *map(int, grids[name]))
            instructions, loaded = instructions + launches * steps, loaded + launches * size
    return instructions, loaded, compiled


def _launches(hlo):
    bodies, counts = {}, collections.Counter()
    for line in hlo.splitlines():
        if head := re.match(r"(ENTRY )?%([\w.\-]+) .*\{$", line):
            body = bodies["ENTRY" if head[1] else head[2]] = []
        elif op := re.match(
            r"\s+(?:ROOT )?%([\w.\-]+) = .*? (fusion|while|call|conditional)\((.*)", line
        ):
            body.append(op.groups())

    def visit(computation, times):
        for name, op, rest in bodies[computation]:
            if op == "fusion":
                same = re.search(r'deduplicated_name="([^"]+)"', rest)
                counts[re.sub(r"\W", "_", same[1] if same else name)] += times
                continue
            trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
            for called in set(re.findall(r"%([\w.\-]+)", rest.split(")", 1)[1])) & set(bodies):
                visit(called, times * (int(trips[1]) if trips else 1))

    visit("ENTRY", 1)
    return counts


def _kernel(ptx, blocks_x, blocks_y, threads):
    code, labels = [], {}
    for line in ptx.splitlines():
        if label := re.match(r"(\$\w+):", line):
            labels[label[1]] = len(code)
        elif op := re.match(r"\s+(?:@(!?)(%p\d+) )?([a-z][\w.:]*)\s*(.*?);", line):
            code.append(
                (op[1], op[2], op[3].split("."), re.findall(r"\{.*?\}|\[.*?\]|[^,\s]+", op[4]))
            )
    rng, warps = random.Random(0), -(-threads // 32)
    steps = sectors = 0
    for _ in range(WARPS):
        place = {"%ctaid.x": rng.randrange(blocks_x), "%ctaid.y": rng.randrange(blocks_y)}
        first, visits, touched = 32 * rng.randrange(warps), collections.Counter(), set()
        for lane in range(first, min(first + 32, threads)):
            visits |= _thread(code, labels, {**place, "%tid.x": lane}, touched)
        steps, sectors = steps + visits.total(), sectors + len(touched)
    scale = 32 * blocks_x * blocks_y * warps / WARPS
    return steps * scale, sectors * scale


def _thread(code, labels, registers, touched):
    """How often one thread runs each instruction. A value that depends on the data is None."""

    def value(x):
        return int(x) if re.fullmatch(r"-?\d+", x) else registers.get(x)

    visits, at = collections.Counter(), 0
    while at < len(code) and visits[at] < 10**5:
        negated, guard, (op, *kind), arguments = code[at]
        visits[at] += 1
        at += 1
        if guard and (registers.get(guard) is None or bool(registers[guard]) == bool(negated)):
            continue
        if op == "ret":
            break
        if op == "bra":
            at = labels[arguments[0]]
        elif op == "ld" and kind[0] == "param":
            registers[arguments[0]] = int(re.findall(r"\d+", arguments[1])[-1]) << 40
        elif op != "st" and arguments:
            if op == "ld" and kind[0] == "global":
                base, offset = re.search(r"(%?\w+)\s*\+?\s*(-?\d*)", arguments[1]).groups()
                known = registers.get(base) is not None
                touched.add(
                    (
                        at,
                        visits[at - 1],
                        (registers[base] + int(offset or 0)) // 32
                        if known
                        else registers["%tid.x"],
                    )
                )
            result = _integer(op, kind, [value(x) for x in arguments[1:]])
            registers.update(dict.fromkeys(re.findall(r"%\w+", arguments[0]), result))
    return visits


def _integer(op, kind, values):
    types = [x for x in kind if re.fullmatch(r"[a-z]+\d+|pred", x)]
    if (
        None in values
        or not types
        or any(x[0] == "f" for x in types)
        or op not in (*INTEGER, "setp")
    ):
        return None
    bits = [1 if x == "pred" else int(re.sub(r"\D", "", x)) for x in types]
    if types[-1][0] == "s":
        values = [
            (x + (1 << bits[-1] - 1)) % (1 << bits[-1]) - (1 << bits[-1] - 1) for x in values[:2]
        ] + values[2:]
    else:
        values = [x % (1 << bits[-1]) for x in values[:2]] + values[2:]
    if op == "setp":
        return int(getattr(operator, kind[0])(*values))
    result = INTEGER[op](*values) >> (bits[0] if "hi" in kind else 0)
    return result % (1 << bits[0] * (2 if "wide" in kind else 1))
