"""The sections of a RAW file in each version, and the place of each field that is read."""

from typing import NamedTuple

HEADER = "ic sbase rev . . basfrq"
MULTI_TERMINAL = {
    "ntermdcconv": "ib n angmx angmn rc xc ebas tr tap . . . setvl",
    "ntermdcbus": "idc ib . . . idc2",
    "ntermdclink": "idc jdc dcckt met rdc",
}


class Section(NamedTuple):
    kind: str  # its name in RAWX
    title: str
    widest: int  # the most fields that any version has on a line. More show that lines have run together
    lines: tuple[str, ...] = ("",)  # the names of each line's fields; a dot is one that is not read


def sections(version: int) -> list[Section]:
    """In the order of the file."""

    def since(first: int, names: str, before: str = "") -> str:
        return names if version >= first else before

    further = since(34, ". " * 9)  # ratings 4 to 12
    bus = f"ibus name baskv ide {since(31, '. . . vm va', 'gl bl . . vm va')} {since(31, 'nvhi nvlo')}"
    load = f"ibus loadid stat . . pl ql ip iq yp yq {since(34, '. . . dgenp dgenq dgenm')}"
    wind = since(31, f"{since(35, '.')} {'. ' * 8} wmod wpf")
    generator = f"ibus machid pg qg qt qb vs ireg {since(35, '.')} mbase zr zx rt xt gtap stat . pt pb {wind}"
    line = f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} rate1 rate2 rate3 {further} gi bi gj bj stat"
    transformer = (
        f"ibus jbus kbus ckt cw cz cm mag1 mag2 . name stat {since(34, '. ' * 9 + 'zcod')}",
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
        *(
            f"windv{k} nomv{k} ang{k} wdg{k}rate1 wdg{k}rate2 wdg{k}rate3 {further} cod{k} . "
            f"{since(35, '.')} . . . . . tab{k}"
            for k in "123"
        ),
    )
    bridges = (
        f"ip{k} nb{k} anmx{k} anmn{k} rc{k} xc{k} ebas{k} tr{k} tap{k} . . . . {since(35, '.')} . . . xcap{k}"
        for k in "ri"
    )
    converters = (
        f"ibus{k} type{k} mode{k} dcset{k} acset{k} aloss{k} bloss{k} minloss{k} . . . "
        f"maxq{k} minq{k} vsreg{k}"
        for k in "12"
    )
    facts = f"name ibus jbus mode pdes qdes vset shmx {since(31, '. ' * 11 + 'fcreg')}"
    control = since(32, f"{since(35, 'shntid')} modsw . stat", "modsw")
    switched = Section(
        "swshunt", "switched shunt", 37, (f"ibus {control} vswhi . swreg {since(35, '.')} rmpct . binit n1",)
    )
    in_order = [
        (30, Section("bus", "bus", 13, (bus,))),
        (30, Section("load", "load", 19, (load,))),
        (31, Section("fixshunt", "fixed shunt", 6, ("ibus shntid stat gl bl",))),
        (30, Section("generator", "generator", 32, (generator,))),
        (30, Section("acline", "branch", 35, (line,))),
        (
            34,
            Section(
                "sysswd", "switching device", 21, (f"ibus jbus ckt xpu rate1 rate2 rate3 {further} stat",)
            ),
        ),
        (30, Section("transformer", "transformer", 27, transformer)),
        (30, Section("area", "area", 9)),
        (30, Section("twotermdc", "two-terminal DC", 18, ("name mdc rdc setvl vschd . rcomp", *bridges))),
        (30, Section("vscdc", "VSC DC line", 16, ("name mdc rdc", *converters))),
        *([(30, switched)] if version == 30 else []),
        (30, Section("impcor", "impedance correction", 301)),
        (30, Section("ntermdc", "multi-terminal DC", 16, ("name nconv ndcbs ndcln mdc vconv . vconvn",))),
        (30, Section("msline", "multi-section line", 13)),
        (30, Section("zone", "zone", 9)),
        (30, Section("iatransfer", "inter-area transfer", 9)),
        (30, Section("owner", "owner", 9)),
        (30, Section("facts", "FACTS device", 23, (facts,))),
        (31, switched),
        (32, Section("gne", "GNE device", 100, ("name",))),
        (33, Section("indmach", "induction machine", 35, ("ibus imid stat . . . . . . . . . . pset",))),
    ]
    return [section for first, section in in_order if version >= first]
