"""Decode PTX for interpreter.cpp. Constants, special registers and addresses of symbols become registers."""

import ctypes
import re

# In the order of the enums in interpreter.cpp.
OPERATIONS = (
    "mov cvt add sub mul mulhi mad div rem neg abs min max and or xor not shl shr shf_l shf_r bfi bfe prmt popc clz "
    "brev bfind setp selp pack unpack ld st atom bra ret bar vote match redux shfl"
).split()
MODES = "eq ne lt le gt ge add and or xor min max exch idx up down bfly ballot any all shiftamt".split()
SPACES = "generic global shared param local".split()
SPECIALS = "%tid.x %ntid.x %ctaid.x %ctaid.y %nctaid.x %nctaid.y %laneid".split()

SYNONYMS = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}
# These change nothing for one warp at a time, or name the only kind that the interpreter has.
IMPLIED = {"sync", "warp", "uni", "nc", "to", "rn", "lo", "wrap", "volatile", "relaxed", "gpu", "cta"}
TYPE = re.compile(r"[bsu](8|16|32|64)|f64|pred")


class Type(ctypes.Structure):
    _fields_ = [("bits", ctypes.c_int), ("kind", ctypes.c_char)]


class Instruction(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int) for name in ("operation", "mode", "space", "unordered", "elements", "line")),
        *((name, ctypes.c_int) for name in ("guard", "guard_wanted")),
        ("result", Type),
        ("source", Type),
        ("operands", ctypes.c_int * 6),
        ("offset", ctypes.c_long),  # of an address, or a branch's target
    ]


class Kernel:
    def __init__(self, name, parameters, body, first_line):
        self.name, self.registers, self.initial, self.symbols = name, {}, [], {"shared_workspace": 0, "_": 0}
        self.parameter_bytes = []
        for bits, symbol, length in re.findall(r"\.[bsuf](\d+) (\w+)(?:\[(\d+)\])?", parameters):
            self.symbols[symbol] = sum(-(-size // 8) * 8 for size in self.parameter_bytes)
            self.parameter_bytes.append(int(bits) // 8 * int(length or 1))
        self.symbols |= dict.fromkeys(re.findall(r"__local_depot\d+", body), 0)
        for special in SPECIALS:
            self.register(special)

        statements, self.labels = [], {}
        for number, line in enumerate(body.split("\n"), first_line):
            for statement in line.split("//")[0].split(";"):
                statement = re.sub(r"^[\s{}]*(?=[^%]|$)", "", statement).strip()
                if statement.endswith(":"):
                    self.labels[statement[:-1]] = len(statements)
                elif statement and not statement.startswith("."):
                    statements.append((statement, number))
        self.instructions = (Instruction * len(statements))(*(self.decode(*statement) for statement in statements))

    def register(self, operand):
        if operand not in self.registers:
            if re.fullmatch(r"-?\d+U?|0x[0-9A-Fa-f]+U?|0d[0-9A-F]{16}", operand):
                value = int(operand.rstrip("U").replace("0d", "0x"), 0)
            elif (
                operand in self.symbols or operand in SPECIALS or re.fullmatch(r"%(r|rd|rs|fd|p)\d+|%SPL?|\w+", operand)
            ):
                value = self.symbols.get(operand, 0xA5A5A5A5A5A5A5A5)
            else:
                raise ValueError(f"unknown operand {operand}")
            self.registers[operand] = len(self.initial)
            self.initial.append(value % 2**64)
        return self.registers[operand]

    def decode(self, statement, line):
        negated, guard, opcode, rest = re.fullmatch(r"(?:@(!?)(\S+)\s+)?(\S+)\s*(.*)", statement).groups()
        name, *suffixes = opcode.split(".")
        types = [
            Type(1, b"u") if one == "pred" else Type(int(one[1:]), one[0].encode())
            for one in suffixes
            if TYPE.fullmatch(one)
        ]
        words = [one for one in suffixes if not TYPE.fullmatch(one)]
        decoded = Instruction(line=line, elements=1, guard=self.register(guard or "1"), guard_wanted=not negated)
        if types:
            decoded.result, decoded.source = types[0], types[-1]
        if name == "mov" and "{" in rest:
            name, decoded.elements = "unpack" if rest.startswith("{") else "pack", rest.count(",")
        for word in words:
            if name == "setp":
                word = SYNONYMS.get(word, word)
                word, decoded.unordered = word.removesuffix("u"), word.endswith("u")
            if (name, word) in (("mul", "hi"), ("shf", "l"), ("shf", "r")):
                name += word if name == "mul" else f"_{word}"
            elif word == "wide":
                decoded.result.bits *= 2
            elif word in ("v2", "v4"):
                decoded.elements = int(word[1])
            elif word in SPACES:
                decoded.space = SPACES.index(word)
            elif word in MODES:
                decoded.mode = MODES.index(word)
            elif word not in IMPLIED:
                raise ValueError(f"unknown opcode {opcode} in line {line}")
        name = "mov" if opcode.startswith("cvta") and "global" in words else name
        if name not in OPERATIONS:
            raise ValueError(f"unknown opcode {opcode} in line {line}")
        decoded.operation = OPERATIONS.index(name)
        if name == "bra":
            decoded.offset = self.labels[rest]
            return decoded
        if address := re.search(r"\[([^+\]]+)\+?(-?\d*)\]", rest):  # it comes first among the operands
            decoded.offset, rest = int(address[2] or 0), f"{address[1]}, {rest.replace(address[0], '')}"
        if name == "shfl" and "|" not in rest:
            rest = rest.replace(",", "|_,", 1)
        for index, operand in enumerate(re.findall(r"[^\s,{}|]+", rest)):
            decoded.operands[index] = self.register(operand)
        return decoded


def kernels(ptx):
    for match in re.finditer(r"\.entry (\w+)\((.*?)\)[^{]*\{(.*?)\n\}\n", ptx, re.DOTALL):
        yield Kernel(*match.groups(), first_line=ptx.count("\n", 0, match.start(3)) + 1)
