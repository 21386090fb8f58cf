"""Design an XOR code, and compare it with others that also have four data and four parity drives."""

import analysis
import codes

# Each parity leaves out one data drive.
mine = codes.parse("xor:D2+D3+D4,D1+D3+D4,D1+D2+D4,D1+D2+D3")

for name, code in {"mine": mine, **{spec: codes.parse(spec) for spec in ("closed:4", "rs:4+4")}}.items():
    fatal = analysis.patterns(code, max_failures=4).fatal
    nines = analysis.reliability(code, mttf_hours=438_000, mttr_hours=48).nines
    reads = len(code.repair_plan({"D1"}).reads)
    print(f"{name:9} fatal sets of 2, 3, 4 drives: {fatal[2:]}; {nines:.1f} nines; repairs D1 from {reads}")
