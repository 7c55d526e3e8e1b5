"""Networks that PowSyBl imports: XIIDM and PowerFactory DGS, and the electrical data of CGMES."""
