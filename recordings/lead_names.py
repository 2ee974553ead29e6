"""What a signal's name tells: an ECG lead, something else, or nothing."""

import re
from collections.abc import Sequence
from functools import lru_cache

TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# The lead numbers that SCP-ECG and ISO/IEEE 11073 (MDC) share. DICOM lists them in PS3.16, CID 3001.
_NUMBERED = dict(enumerate("I II V1 V2 V3 V4 V5 V6 V7 V2R V3R V4R V5R V6R V7R X Y Z CC5 CM5".split(), 1))  # noqa: SIM905
_NUMBERED |= dict(enumerate(("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"), 61))
_NUMBERED |= {91 + k: f"MCL{k or ''}" for k in range(7)} | {131: "ES", 132: "AS", 133: "AI"}
_STANDARD = {name.casefold(): name for name in _NUMBERED.values()} | {"di": "I", "dii": "II", "diii": "III"}
_MDC_ECG = 2 << 16  # where the ECG's codes begin, if partition and term are written as one number
_FILLER = re.compile(
    r"e[ck]g|mdc|lead|ableitung|d[eé]riva\w+|afleiding|avledning|отведение|einthoven|goldberger|wilson"
)
_ECG = re.compile(r"e[ckx]g|[эе]кг|心電|心电|심전도|ηκγ|(ele[ck]tro|elettro)[ck]ardio")
_LEAD = re.compile(
    r"(ml|d|l)?(i|ii|iii)|-?a? ?v[rlf]|d?av[rlf]|(v|mv|ml|mcl|cm|cc|cs|d|c) ?\d{1,2} ?r?|v[xyz]?|[ae] ?[si]"
    r"|(abdomen|abdominal|thorax|thoracic|direct) \d+|(l[al]|ra|vx) (l[al]|ra|rl)"
    r"|.*(lead|ableitung|d[eé]riva|afleiding|avledning|отведение|誘導|导联).*"
)
_OTHER = re.compile(
    r"\b(resp\w*|rsp|breath\w*|atmung|airflow|flow|snore|eda|gsr|ppg|pleth|bvp|spo|sao|co|eeg|emg|eog|abp|art|bp|nibp"
    r"|cvp|pap|icp|pressure|temp|temperature|acc[xyz]?|accel\w*|gyro\w*|mag|magnet\w*|photo\w*|light|batt\w*|hr|bpm|rr"
    r"|rri|ibi|hrv|pulse|rate|quality|peaks?|onsets?|offsets?|phase|status|markers?|trigger|events?|labels?|class"
    r"|annotations?|counter|n?seq|sequence|packet|index|id|digital|pin|not used|unused|leads? ?off|lo|rssi|position"
    r"|impedance)\b"
)
# Words that may also stand in an ECG's name, as in "ECG during effort".
_LIKELY_OTHER = re.compile(
    r"\b(blood\w*|press(ion|ione|ão)?|presi[oó]n|\w*druc?k|arteri\w*|aort\w*|[isdf]bp|map|[lr][av]p|pcwp|finap\w*"
    r"|pleth\w+|puls|ox[iy]\w*|etco|capno\w*|atem\w*|effort|nasal|therm\w*|volume|force|pcg|scg|bcg|icg|sound|audio|mic"
    r"|stim\w*|sync|дыхан\w*|давлен\w*)\b|呼吸|血[圧压]|脈波|호흡|혈압"
)
# The electrodes of an EEG (the 10-20 system), alone or against a reference. C1 to C6 are also IEC's chest leads.
_SCALP = re.compile(r"((fp|af|fc|cp|po|[cfpto]) ?(\d|z))( (([amcfpto]|fp) ?(\d|z)|ref|le|avg?))?")


@lru_cache(4096)
def words_of(name: str) -> str:
    """'ecgRaw_2' -> 'ecg raw 2'."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


@lru_cache(4096)
def kind_of(name: str) -> str:
    """'ecg' where the name says so, 'lead' for a lead's name, 'other' for what is no ECG, or ''."""
    words = words_of(name)
    if _OTHER.search(words):
        return "other"
    if _ECG.search(words):
        return "ecg"
    return "lead" if _LEAD.fullmatch(words) else "other" if _LIKELY_OTHER.search(words) else ""


@lru_cache(4096)
def standard_name(name: str) -> str:
    """'Lead I (Einthoven)' -> 'I', and 'ECG AVR' -> 'aVR'. Empty for what is no standard lead."""
    words = words_of(re.sub(r"\(.*\)|, augmented.*", "", name)).split()
    inverted = "-" * bool(re.search(r"(^|\s)[-−]\w", name))
    return _STANDARD.get(inverted + "".join(word for word in words if not _FILLER.fullmatch(word)), "")


def name_by_code(scheme: str, code: str) -> str:
    """The standard name of the lead that an SCP-ECG or MDC code stands for. Empty for any other code."""
    if match := re.fullmatch(r"5\.6\.3-9-(\d+)", code):
        return _NUMBERED.get(int(match[1]), "")
    if scheme.upper().startswith("MDC") and (match := re.fullmatch(r"(2:)?(\d+)", code)):
        term = int(match[2]) - (0 if match[1] else _MDC_ECG)
        return _NUMBERED.get(term) or _NUMBERED.get(term - 256, "")  # 256 further on is the same lead's potential
    return standard_name(code) if code.upper().startswith("MDC_ECG_LEAD") else ""


def set_aside(names: Sequence[str]) -> list[str]:
    """For each signal, why its name makes it no ECG; empty where it may be one."""
    kinds = [kind_of(name) for name in names]
    reasons = {"other": "no ECG by name", "": "not named as ECG, as others are" if "ecg" in kinds else ""}
    scalp = [match[1].replace(" ", "") if (match := _SCALP.fullmatch(words_of(name))) else "" for name in names]
    central = {electrode for electrode in scalp if re.fullmatch(r"c\d", electrode)}
    # Chest leads come as a row from C1 on. Beside an ECG, or other signs of an EEG, C3 and C4 are over the brain.
    others = set(scalp) - central - {""}
    has_eeg = others or "ecg" in kinds or any("eeg" in words_of(name) for name in names)
    is_eeg = (has_eeg and central and not {"c1", "c2"} <= central) or len({name[0] for name in others}) > 1
    return [
        "an EEG electrode by name" if is_eeg and electrode else reasons.get(kind, "")
        for kind, electrode in zip(kinds, scalp, strict=True)
    ]
