"""PSS/E cases for tests: tables under the names of RAWX, written out in any version."""

import itertools
import json

import numpy as np

import gridsync as gs

RATES = " ".join(f"rate{k}=0" for k in range(1, 13))
OWNERS = "o1=1 f1=1 o2=0 f2=1 o3=0 f3=1 o4=0 f4=1"


def _fields(version):
    """Each section's lines, as name=default."""
    rates = RATES if version >= 34 else "rate1=0 rate2=0 rate3=0"

    def since(first, text):
        return text if version >= first else ""

    def winding(k):
        own = " ".join(f"wdg{k}{rate}" for rate in rates.split())
        return (
            f"windv{k}=1 nomv{k}=0 ang{k}=0 {own} cod{k}=0 cont{k}=0 {since(35, f'node{k}=0')} rma{k}=1.1 "
            f"rmi{k}=0.9 vma{k}=1.1 vmi{k}=0.9 ntp{k}=33 tab{k}=0 cr{k}=0 cx{k}=0 {since(32, f'cnxa{k}=0')}"
        )

    def bridges(k):
        return (
            f"ip{k}=0 nb{k}=1 anmx{k}=20 anmn{k}=15 rc{k}=0 xc{k}=0 ebas{k}=230 tr{k}=1 tap{k}=1 tmx{k}=1.5 "
            f"tmn{k}=0.51 stp{k}=0.00625 ic{k}=0 {since(35, f'nd{k}=0')} if{k}=0 it{k}=0 id{k}='1' xcap{k}=0"
        )

    def converter(k):
        return (
            f"ibus{k}=0 type{k}=1 mode{k}=1 dcset{k}=0 acset{k}=1 aloss{k}=0 bloss{k}=0 minloss{k}=0 "
            f"smax{k}=0 imax{k}=0 pwf{k}=1 maxq{k}=9999 minq{k}=-9999 vsreg{k}=0 "
            f"{since(35, f'nreg{k}=0')} rmpct{k}=100"
        )

    place = "area=1 zone=1 owner=1 vm=1 va=0" if version > 30 else "gl=0 bl=0 area=1 zone=1 vm=1 va=0 owner=1"
    shunt_id = since(35, "shntid='1'")
    switched = [
        f"ibus=0 {shunt_id} modsw=0 {since(32, 'adjm=0 stat=1')} vswhi=1.1 vswlo=0.9 swreg=0 "
        f"{since(35, 'nreg=0')} rmpct=100 rmidnt='' binit=0 {since(35, 's1=1')} n1=1 b1=0"
    ]
    empty = [""]
    return {
        "bus": [f"ibus=0 name='' baskv=230 ide=1 {place} {since(33, 'nvhi=1.1 nvlo=0.9 evhi=1.1 evlo=0.9')}"],
        "load": [
            "ibus=0 loadid='1' stat=1 area=1 zone=1 pl=0 ql=0 ip=0 iq=0 yp=0 yq=0 owner=1 "
            f"{since(32, 'scale=1')} {since(33, 'intrpt=0')} {since(34, 'dgenp=0 dgenq=0 dgenm=0')}"
        ],
        **({"fixshunt": ["ibus=0 shntid='1' stat=1 gl=0 bl=0"]} if version > 30 else {}),
        "generator": [
            f"ibus=0 machid='1' pg=0 qg=0 qt=9999 qb=-9999 vs=1 ireg=0 {since(35, 'nreg=0')} mbase=100 "
            f"zr=0 zx=1 rt=0 xt=0 gtap=1 stat=1 rmpct=100 pt=9999 pb=-9999 {since(35, 'baslod=0')} {OWNERS} "
            f"{since(31, 'wmod=0 wpf=1')}"
        ],
        "acline": [
            f"ibus=0 jbus=0 ckt='1' rpu=0 xpu=0.1 bpu=0 {since(34, 'name=' + repr(''))} {rates} "
            f"gi=0 bi=0 gj=0 bj=0 stat=1 {since(31, 'met=1')} len=0 {OWNERS}"
        ],
        **({"sysswd": [f"ibus=0 jbus=0 ckt='1' xpu=0.0001 {RATES} stat=1 nstat=1"]} if version >= 34 else {}),
        "transformer": [
            f"ibus=0 jbus=0 kbus=0 ckt='1' cw=1 cz=1 cm=1 mag1=0 mag2=0 nmet=2 name='' stat=1 {OWNERS} "
            + since(33, "vecgrp='' ")
            + since(34, "zcod=0"),
            " ".join(f"r{pair}=0 x{pair}=0.1 sbase{pair}=100" for pair in ("1_2", "2_3", "3_1"))
            + " vmstar=1 anstar=0",
            *map(winding, "123"),
        ],
        "area": empty,
        "twotermdc": ["name='DC' mdc=1 rdc=0 setvl=0 vschd=500 vcmod=0 rcomp=0", *map(bridges, "ri")],
        "vscdc": ["name='VSC' mdc=1 rdc=0", *map(converter, "12")],
        **({"swshunt": switched} if version == 30 else {}),
        "impcor": ["itable=1 tap=1 refact=1 imfact=0"],
        **dict.fromkeys(("ntermdc", "msline", "zone", "iatransfer", "owner"), empty),
        "facts": ["name='F' ibus=0 jbus=0 mode=1 pdes=0 qdes=0 vset=1 shmx=9999"],
        **({"swshunt": switched} if version > 30 else {}),
        **({"gne": empty} if version >= 32 else {}),
        **(
            {"indmach": ["ibus=0 imid='1' stat=1 a=1 b=2 c=1 d=1 e=1 f=1 g=1 h=1 i=0 j=1 pset=0"]}
            if version >= 33
            else {}
        ),
        **({"sub": empty} if version >= 34 else {}),
    }


def _filled(line, record):
    pairs = (item.split("=") for item in line.split())
    return {name: record.get(name, json.loads(default.replace("'", '"'))) for name, default in pairs}


def raw(case, version=33):
    lines = [
        f"0, {case.get('sbase', 100.0)}, {version}, 0, 0, 60.0 / a comment, with 'a quote",
        "",
        "0 / a title",
    ]
    if version >= 34:
        lines = [
            "@!IC,SBASE,REV",
            *lines,
            "GENERAL, THRSHZ=0.0001",
            'RATING, 1, "A", "normal"',
            "0 / settings",
        ]
    for kind, layout in _fields(version).items():
        lines += ["@! I,'ID"] * (version >= 34)
        records = case.get(kind, [])
        if kind == "bus" and version == 30:
            records = [
                bus | next((s for s in case.get("fixshunt", []) if s["ibus"] == bus["ibus"]), {})
                for bus in records
            ]
        if kind == "impcor":
            lines += _corrections(records, version)
            records = []
        for record in records:
            parts = [list(_filled(line, record).values()) for line in layout]
            if kind == "transformer" and not record.get("kbus"):
                parts = [parts[0], parts[1][:3], parts[2], parts[3][:2]]
            lines += [",".join(f"'{v}'" if isinstance(v, str) else str(v) for v in part) for part in parts]
        lines.append(f"0 / end of {kind}")
    return "\n".join([*lines, "Q", ""])


def _corrections(points, version):
    for index, group in itertools.groupby(points, lambda point: point["itable"]):
        if version < 34:
            yield f"{index}, " + ", ".join(f"{point['tap']}, {point['refact']}" for point in group)
        else:
            first, *others = (
                f"{point['tap']}, {point['refact']}, {point.get('imfact', 0)}" for point in group
            )
            yield from (f"{index}, {first}", *others, "0.0, 0.0, 0.0")


def rawx(case):
    header = {"ic": 0, "sbase": case.get("sbase", 100.0), "rev": 35, "xfrrat": 0, "nxfrat": 0, "basfrq": 60.0}
    header |= {"title1": "", "title2": ""}
    network = {"caseid": {"fields": list(header), "data": list(header.values())}}
    for kind, layout in _fields(35).items():
        if rows := [_filled(" ".join(layout), record) for record in case.get(kind, [])]:
            network[kind] = {"fields": list(rows[0]), "data": [list(row.values()) for row in rows]}
    return json.dumps({"network": network}, indent=1)


def saved(folder, case, version=33):
    path = folder / ("case.rawx" if version == "rawx" else "case.raw")
    path.write_text(rawx(case) if version == "rawx" else raw(case, version), "utf-8")
    return path


def loaded(folder, case, version=33):
    return gs.load(saved(folder, case, version))


def voltages(grid):
    assert grid.power_flow == "ac"
    return grid.ac.voltage[grid.buses.node]


def two_buses(**tables):
    """A swing bus at 1 pu, and a line of x = 0.1 to bus 2."""
    case = {
        "bus": [{"ibus": 1, "ide": 3}, {"ibus": 2}],
        "generator": [{"ibus": 1}],
        "acline": [{"ibus": 1, "jbus": 2}],
    }
    return case | tables


def random_case(seed):
    """A ring of four buses at 400 kV. Transformers of two and three windings have all 18 sets of codes."""
    rng = np.random.default_rng(seed)

    def near(value, spread=0.3):
        return float(value * rng.uniform(1 - spread, 1 + spread))

    kv = dict.fromkeys((1, 2, 3, 4), 400.0)
    base, transformers = float(rng.choice([100, 250])), []
    for position, (cw, cz, cm) in enumerate(itertools.product((1, 2, 3), (1, 2, 3), (1, 2))):
        three = (position + position // 2 + seed) % 2
        new = [len(kv) + 1 + k for k in range(1 + three)]
        kv |= {bus: float(rng.choice([20, 110, 220])) for bus in new}
        ends = rng.permutation([int(rng.integers(1, 5)), *new]).tolist()
        own = dict(zip(("ibus", "jbus", "kbus"), ends, strict=False)) | {"cw": cw, "cz": cz, "cm": cm}
        own |= (
            {"mag1": near(0.001), "mag2": near(-0.004)}
            if cm == 1
            else {"mag1": near(1e5), "mag2": near(0.004)}
        )
        for pair in ("1_2", "2_3", "3_1"):
            own |= {
                f"r{pair}": near(4e5 if cz == 3 else 0.004),
                f"x{pair}": near(0.12),
                f"sbase{pair}": near(150),
            }
        for k, bus in enumerate(ends, 1):
            own[f"nomv{k}"] = near(kv[bus], 0.03) * int(rng.random() < 0.7)
            own[f"windv{k}"] = near(kv[bus] if cw == 2 else 1, 0.04)
            own[f"ang{k}"] = float(rng.uniform(-8, 8)) * (three or k == 1)
        transformers.append(own)
    ring = [(1, 2), (2, -3), (3, 4), (4, 1), (1, 3)]
    shunts = {"gi": 0.002, "bi": -0.05, "gj": 0.001, "bj": 0.03, "rpu": 0.003, "xpu": 0.03, "bpu": 0.1}
    return {
        "sbase": base,
        "bus": [{"ibus": bus, "baskv": level, "ide": {1: 3, 3: 2}.get(bus, 1)} for bus, level in kv.items()],
        "load": [{"ibus": bus, "pl": near(12), "ql": near(3), "stat": int(bus != 7)} for bus in kv],
        "fixshunt": [{"ibus": 2, "gl": near(1), "bl": near(20)}],
        "swshunt": [{"ibus": 4, "binit": -30.0, "b1": -30.0}],
        "generator": [
            {"ibus": 1, "vs": near(1.02, 0.01)},
            *(
                {"ibus": 3, "machid": name, "pg": near(60), "vs": 1.01, "stat": int(name != "C")}
                for name in "ABC"
            ),
        ],
        "acline": [
            {"ibus": i, "jbus": j, "stat": int((i, j) != (1, 3))}
            | {key: near(v) for key, v in shunts.items()}
            for i, j in ring
        ],
        "transformer": transformers,
    }
