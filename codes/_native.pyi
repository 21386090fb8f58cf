from codes.kernel import Combine, QuickDecode

def paths() -> dict[str, Combine]: ...

decode: QuickDecode
