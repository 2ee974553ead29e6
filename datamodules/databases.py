"""The public databases and their splits."""

from . import excerpts, labels
from .profile import STRESS, WIDE
from .public_database import PublicDatabase

PROTOCOL_SAMPLES = 204_800
# The databases of `--data wide`, and the share of the training windows that each gives.
WIDE_SHARES = {"mitdb": 0.23, "ptb-xl": 0.27, "chapman": 0.2, "ludb": 0.13, "cinc2017": 0.17, "ecgid": 0.0, "svdb": 0.0}
# What `--data wide-fetal` adds to those, for training on abdominal leads too.
FETAL_SHARES = {"challenge-2013": 0.15, "nifecgdb": 0.03}
# The recorded databases of `--data stress`, which adds `artefacts` to them.
STRESS_DATABASES = ("vfdb", "aftdb", "cinc2015")
# The other four of the twelve standard leads are linear combinations of I and II.
EIGHT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")


def _numbered(prefix: str, first: int, last: int) -> list[str]:
    return [f"{prefix}_{number:02}" for number in range(first, last + 1)]


def _names(*numbers: int, prefix: str = "") -> list[str]:
    return [f"{prefix}{number}" for number in numbers]


def _every_third_validates(records: list[str], follows: dict[str, str] | None = None) -> dict[str, list[str]]:
    """`follows` maps a patient's later record to their first, whose split it shares."""
    follows = follows or {}
    thirds = [record for record in records if record not in follows][2::3]
    validation = [record for record in records if follows.get(record, record) in thirds]
    return {"validation": validation, "test": [record for record in records if record not in validation]}


_MITDB_UNUSED = {110, 120, 204, 206, 211, 216, 218, 224, 225, 226, 227, 229}
_PTB_FOLD_9 = """
    8 10 17 18 20 23 26 28 30 34 39 41 47 48 49 51 62 69 72 91 94 127 134 140 143 144 151 152 153 155 165 170 171
    173 178 184 186 189 190 193 195 198 204 205 216 217 219 223 228 233 234 238 262 266 281 287 293 295 303 326 343
    352 354 360 365 368 383 386 387 398 406 414 419 425 437 441 445 461 483 491 498
""".split()  # noqa: SIM905
_PTB_FOLD_10 = """
    9 38 40 57 59 63 65 75 76 79 93 100 112 115 116 117 119 121 122 128 129 132 157 160 162 167 172 175 180 201 203
    208 210 218 240 241 243 245 252 271 274 299 318 334 336 347 361 364 377 378 382 388 397 400 405 417 427 430 440
    448 449 452 472 473 478 499
""".split()  # noqa: SIM905
_CHAPMAN = [f"JS{n:05}" for n in range(1, 361) if n not in (3, 28, 35, 98, 135, 136, 149, 214, 246, 275)]
_LUDB = _names(*range(1, 201))
# The challenge names no women. Those named after a record of adfecgdb are excerpts of it, or match one; the other
# groups share the direction and size of the mother's beat in all four leads.
_WOMEN = {
    "r01": (4, 5, 22),
    "r04": (13, 20),
    "r07": (19, 23),
    "a02": (1, 2, 6, 7, 9, 10, 16, 18, 21),
    "a08": (8, 15, 17),
    "a12": (3, 12, 14),
}
_WOMAN_OF = {f"a{number:02}": woman for woman, numbers in _WOMEN.items() for number in numbers}
_CINC = [f"A{n:05}" for n in range(1, 1201)]
_AFTDB = [f"{group}{n:02}" for group, last in (("a", 30), ("n", 10), ("s", 10), ("t", 10)) for n in range(1, last + 1)]
_AFTDB_PATIENTS = {f"t{n:02}": f"s{n:02}" for n in range(1, 11)}  # t01 is the minute after s01
_ALARMS = """
    v101l v131l v162s v188s v212s v254s v259l v319l v329l v367l v423l v471l
    v476s v533l v559l v597l v609l v630s v652s v663l v729l v738s v772s v805l
""".split()  # noqa: SIM905

DATABASES = {
    database.name: database
    for database in (
        PublicDatabase(
            "mitdb",
            (".hea", ".dat"),
            {
                "train": _names(103, 105, 106, 108, 112, 113, 114, 116, 121, 122)
                + _names(210, 212, 213, 214, 215, 217, 219, 220, 221, 222),
                "validation": _names(111, 118, 205, 209, 223),
                "test": _names(100, 101, 107, 109, 117),
                "arrhythmia": _names(201, 202, 207, 208, 230, 231),
            },
            "MIT-BIH Arrhythmia",
            "Moody and Mark 2001",
            archive="mit-bih-arrhythmia-database",
            records=_names(*(n for n in (*range(100, 125), *range(200, 235)) if n not in _MITDB_UNUSED)),
            leads=("MLII",),
            beats=".atr",
            scored_samples=PROTOCOL_SAMPLES,
            patients={"202": "201"},
            facts=labels.mitdb,
        ),
        PublicDatabase(
            "ptb-xl",
            (".hea", ".dat"),
            {
                "train": [name for name in _names(*range(1, 501)) if name not in _PTB_FOLD_9 + _PTB_FOLD_10],
                "validation": _PTB_FOLD_9,
                "test": _PTB_FOLD_10,
            },
            "PTB-XL",
            "Wagner et al. 2020",
            archive="ptb-xl-a-large-publicly-available",
            version="1.0.1",  # later ones drop repeated records, some of them among the first 500
            stem="{:0>5}_hr",
            leads=EIGHT_LEADS,
            profile=WIDE,
            tables={"ptbxl_database.csv": labels.is_ptb_xl_table, "scp_statements.csv": labels.is_statement_table},
            subfolder="records500/{:.2}000",
            facts=labels.ptb_xl,
            pattern=r"0*(\d+)_hr\.hea",
            split_of=labels.ptb_xl_splits,
        ),
        PublicDatabase(
            "chapman",
            (".hea", ".mat"),
            {"train": _CHAPMAN[:250], "validation": _CHAPMAN[250:280], "test": _CHAPMAN[280:]},
            "Chapman-Shaoxing",
            "Zheng et al. 2020",
            archive="a-large-scale-12-lead-electrocardiogram-database",
            folder="ecg-arrhythmia",
            leads=EIGHT_LEADS,
            profile=WIDE,
            facts=labels.chapman,
            pattern=r"(JS\d+)\.hea",
        ),
        PublicDatabase(
            "ludb",
            (".hea", ".dat"),
            {"train": _LUDB[:120], "validation": _LUDB[120:150], "test": _LUDB[150:]},
            "Lobachevsky University",
            "Kalyakulina et al. 2020",
            archive="lobachevsky-university-electrocardiography-database",
            version="1.0.1",
            leads=EIGHT_LEADS,
            wave_marks=True,
            profile=WIDE,
            facts=labels.ludb,
        ),
        PublicDatabase(
            "cinc2017",
            (".hea", ".mat"),
            # A00227 is a copy of the test record A01176.
            {
                "train": [name for name in _CINC[:1000] if name != "A00227"],
                "validation": _CINC[1000:1100],
                "test": _CINC[1100:],
            },
            "PhysioNet/CinC Challenge 2017",
            "Clifford et al. 2017",
            archive="af-classification-from-a-short-single-lead-ecg-recording",
            folder="challenge-2017",
            leads=("ECG",),
            profile=WIDE,
            names_patients=False,
            tables={"REFERENCE-v3.csv": labels.is_cinc2017_table},
            subfolder="training/{:.3}",
            checksum_lists=("SHA256SUMS.txt", "training/MD5SUMS"),
            facts=labels.cinc2017,
            pattern=r"(A\d+)\.hea",
        ),
        PublicDatabase(
            "ecgid",
            (".hea", ".dat"),
            {"test": [name for name in _numbered("Person", 1, 90) if name[-2:] not in ("15", "44", "83")]},
            "ECG-ID",
            "Lugovaya 2005",
            archive="ecg-id-database",
            folder="ecgiddb",
            stem="{}/rec_1",
            leads=("ECG I",),
            profile=WIDE,
        ),
        PublicDatabase(
            "svdb",
            (".hea", ".dat"),
            {"test": _names(*range(800, 813), 820, 821)},
            "MIT-BIH Supraventricular Arrhythmia",
            "Greenwald 1990",
            archive="mit-bih-supraventricular-arrhythmia-database",
            leads=("ECG1", "ECG2"),
            beats=".atr",
            scored_samples=5 * 60 * 128,
            profile=WIDE,
        ),
        PublicDatabase(
            "vfdb",
            (".hea", ".dat", ".atr"),
            _every_third_validates(_names(418, 420, 422, 424, 426, 428, 430, 605, 609, 611, 614)),
            "MIT-BIH Malignant Ventricular Ectopy",
            "Greenwald 1986",
            archive="mit-bih-malignant-ventricular-ectopy-database",
            profile=STRESS,
            excerpt=excerpts.around_first_episode,
        ),
        PublicDatabase(
            "aftdb",
            (".hea", ".dat"),
            _every_third_validates(_AFTDB, _AFTDB_PATIENTS),
            "AF Termination Challenge",
            "Moody 2004",
            archive="af-termination-challenge-database",
            profile=STRESS,
            patients=_AFTDB_PATIENTS,
            facts=labels.aftdb,
        ),
        PublicDatabase(
            "cinc2015",
            (".hea", ".mat"),
            _every_third_validates(_ALARMS),
            "PhysioNet/CinC Challenge 2015",
            "Clifford et al. 2015",
            archive="reducing-false-arrhythmia-alarms-in-the-icu",
            folder="challenge-2015",
            subfolder="training",
            leads=("0", "1"),  # the two ECG leads, whose names vary. Pulse, pressure and respiration follow them.
            profile=STRESS,
            excerpt=excerpts.last_two_minutes,
            names_patients=False,
        ),
        PublicDatabase(
            "nifeadb",
            (".hea", ".dat"),
            {
                # Hua's training records less two. ARR_02 is dropped at run time, being a copy of the test record NR_13.
                "train": _numbered("ARR", 1, 9) + _numbered("NR", 1, 9),
                "validation": ["ARR_10", "NR_10"],
                "test": _numbered("ARR", 11, 12) + _numbered("NR", 11, 13),
            },
            "Non-Invasive Fetal ECG Arrhythmia",
            "Behar et al. 2019",
            archive="non-invasive-fetal-ecg-arrhythmia-database",
            records=_numbered("ARR", 1, 12) + _numbered("NR", 1, 14),
            leads=("ECG",),
            scored_samples=PROTOCOL_SAMPLES,
            patients={"NR_13": "ARR_02", "NR_14": "NR_07"},
        ),
        PublicDatabase(
            "nifecgdb",
            (".edf",),
            {
                "train": _names(300, 416, 445, 473, 699, 811, 826, 868, 876, 900, 902, 986, 998, prefix="ecgca"),
                "validation": _names(102, 274, prefix="ecgca"),
                "test": ["ecgca154"],
            },
            "Non-Invasive Fetal ECG",
            "PhysioNet",
            archive="non-invasive-fetal-ecg-database",
            leads=("Thorax_1", "Thorax_2", "Abdomen_1", "Abdomen_2", "Abdomen_3"),
            scored_samples=32_000,
            fs=250,
            patients={"*": "the one woman"},
        ),
        PublicDatabase(
            "adfecgdb",
            (".edf",),
            {"train": ["r04"], "validation": ["r07"], "test": ["r01"]},
            "Abdominal and Direct Fetal ECG",
            "Jezewski et al. 2012",
            archive="abdominal-and-direct-fetal-ecg-database",
            records=["r01", "r04", "r07", "r08", "r10"],
            leads=("Abdomen_1", "Abdomen_2", "Abdomen_3", "Abdomen_4"),
            beats=".edf.qrs",
            fetal_beats=True,
            fs=250,
        ),
        PublicDatabase(
            "challenge-2013",
            (".hea", ".dat"),
            {
                "train": ["a02", "a06", "a07", "a09", "a10", "a13", "a16", "a20", "a21"],
                "validation": ["a19", "a23"],
                "test": ["a04", "a05", "a08", "a12", "a14", "a15", "a17", "a22"],
            },
            "PhysioNet/CinC Challenge 2013",
            "Silva et al. 2013",
            archive="noninvasive-fetal-ecg-the-physionet",
            records=[f"a{number:02}" for number in range(1, 76)],
            leads=("AECG1", "AECG2", "AECG3", "AECG4"),
            subfolder="set-a",
            beats=".fqrs",
            fetal_beats=True,
            fs=250,
            patients=_WOMAN_OF,
        ),
        PublicDatabase(
            "daisy",
            (".dat",),
            {"test": ["foetal_ecg"]},
            "DaISy fetal ECG",
            "De Lathauwer et al. 2000",
            records=["foetal_ecg"],
            split_by_time=True,
            unit="uV",
            home="DaISy, the Database for the Identification of Systems (data set 96-012)",
        ),
        PublicDatabase(
            "oset",
            (".mat",),
            {"train": ["signal_12"], "validation": ["signal_18"], "test": ["signal_03"]},
            "OSET abdominal records",
            "A. Tokarev, OSET",
            fs=250,
            unit="uV",
            home="OSET, the Open-Source Electrophysiological Toolbox",
        ),
    )
}

# The names under which all that a user holds of a large database is used.
FULL = {f"{name}-full": database for name, database in DATABASES.items() if database.pattern}
NSTDB = PublicDatabase(
    "nstdb",
    (".hea", ".dat"),
    {},
    "MIT-BIH Noise Stress Test",
    "Moody, Muldrow and Mark 1984",
    archive="mit-bih-noise-stress-test-database",
    records=("bw", "em", "ma"),
)
