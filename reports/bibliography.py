"""Which entries of `assets/references.bib` the methods and databases of a report cite."""

import re
from collections.abc import Iterable, Sequence
from importlib.resources import files

# By a source's key, the built-in methods that it describes. The floors and the reference codecs cite nothing.
_METHODS = {
    "ecgcs": "beat-adaptive strip-net multi-lead window-gmm unrolled pnp-deep",
    "hua2022": "inception-lstm cae",
    "muduli2016": "sdae",
    "zhang2021csnet": "csnet",
    "zhang2018ista": "ista-net",
    "mangia2020": "tcsso",
    "unni2023": "pnp-gmm pnp-gmm-paper pnp-tv pnp-nlm pnp-wavelet",
    "zhang2021dpir": "pnp-deep",
    "zhang2013fetal": "bsbl-bo",
    "zhang2013extension": "bsbl-em",
    "zhang2014": "st-sbl",
    "tropp2007": "omp",
    "dai2009": "sp",
    "needell2009": "cosamp",
    "eldar2010": "block-omp",
    "rudin1992": "tv",
    "polania2014": "wavelet-l1",
    "chen1998": "basis-pursuit",
    "vandenberg2008": "block-bp",
    "zou2005": "elastic-net",
    "huang2009": "struct-omp",
    "vila2012": "em-gm-amp",
    "yu2012": "cluss-mcmc",
    "peleg2012": "bm-map-omp",
    "ansari2019": "ecglet",
    "mohimani2009": "sl0",
}
_WIDE = "mitdb ptb-xl chapman ludb cinc2017 ecgid svdb"
# `artefacts` is made from the records of `wide`, and `sample` is a record of `mitdb`.
_DATABASES = {
    "moody2001": "mitdb sample artefacts",
    "wagner2020": "ptb-xl artefacts",
    "zheng2020": "chapman artefacts",
    "kalyakulina2020": "ludb artefacts",
    "clifford2017": "cinc2017 artefacts",
    "lugovaya2005": "ecgid artefacts",
    "greenwald1990": "svdb artefacts",
    "greenwald1986": "vfdb",
    "moody2004": "aftdb",
    "clifford2015": "cinc2015",
    "behar2019": "nifeadb",
    "jezewski2012": "adfecgdb",
    "silva2013": "challenge-2013",
    "delathauwer2000": "daisy",
    "goldberger2000": f"{_WIDE} sample artefacts vfdb aftdb cinc2015 nifeadb nifecgdb adfecgdb challenge-2013",
}


def method_keys(method: str) -> list[str]:
    """`method` may carry the name of its folder or weights in brackets."""
    return [key for key, names in _METHODS.items() if method.partition(" (")[0] in names.split()]


def database_keys(databases: Sequence[str]) -> list[str]:
    bases = {name.removesuffix("-full") for name in databases}
    return [key for key, names in _DATABASES.items() if bases & set(names.split())]


def bibliography(methods: Iterable[str], databases: Sequence[str]) -> str:
    """The content of references.bib. It always has the entry for `ecgcs`, which made the figures."""
    keys = {"ecgcs", *(key for method in methods for key in method_keys(method)), *database_keys(databases)}
    return _entries(keys)


def joined_bibliography(texts: Iterable[str]) -> str:
    """Several of `bibliography` as one, with each entry once."""
    return _entries({key for text in texts for key in re.findall(r"^@\w+\{(\w+),", text, re.M)})


def _entries(keys: set[str]) -> str:
    text = (files("ecgcs.reports") / "assets" / "references.bib").read_text(encoding="utf-8")
    return "\n".join(entry[0] for entry in re.finditer(r"^@\w+\{(\w+),.*?^\}\n", text, re.M | re.S) if entry[1] in keys)
