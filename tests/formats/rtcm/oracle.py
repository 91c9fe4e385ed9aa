"""Observations as pyrtcm reads them."""

from math import nan

from pyrtcm import RTCMReader

from gnss.signals import signal_number

LIGHT_MS_M = 299_792.458
MSM_SYSTEMS = {107: 0, 108: 1, 109: 2, 112: 3, 111: 4}


def is_observation(number):
    return number in (1004, 1012) or (number // 10 in MSM_SYSTEMS and 4 <= number % 10 <= 7)


def read(frame):
    """The system, its own time tag in milliseconds, and {(satellite, signal): (code_m, phase_m, cn0_dbhz, half)}."""
    fields = vars(RTCMReader.parse(frame))
    number = fields["DF002"]
    system = {1004: 0, 1012: 1}.get(number, MSM_SYSTEMS.get(number // 10))
    tag_ms = fields[("DF004", "DF034", "DF248", "DF427", "DF428")[system]]
    return system, tag_ms, dict(_msm(fields, system, number % 10) if number > 1070 else _legacy(fields, system))


def _msm(fields, system, level):
    code, phase, cn0 = ("DF405", "DF406", "DF408") if level >= 6 else ("DF400", "DF401", "DF403")
    rough_ms = {}
    prns = [prn for prn in range(1, 65) if fields["DF394"] >> (64 - prn) & 1]
    for index, prn in enumerate(prns, start=1):
        whole = fields[f"DF397_{index:02d}"]
        rough_ms[prn] = nan if whole == 255 else whole + fields[f"DF398_{index:02d}"]
    # pyrtcm has no label for the higher satellite numbers, so they come from its masks.
    mask = f"{fields['DF396']:0{fields['NSat'] * fields['NSig']}b}"
    for index, prn in enumerate((prns[at // fields["NSig"]] for at, bit in enumerate(mask) if bit == "1"), start=1):
        name, code_ms, phase_ms, strength, half = (
            fields[f"{key}_{index:02d}"] for key in ("CELLSIG", code, phase, cn0, "DF420")
        )
        if name[0].isdigit():
            code_m = nan if code_ms == -(2**-10) else (rough_ms[prn] + code_ms) * LIGHT_MS_M
            phase_m = nan if phase_ms == -(2**-8) else (rough_ms[prn] + phase_ms) * LIGHT_MS_M
            sat = 100 * system + prn
            yield (sat, signal_number(name)), (code_m, phase_m, strength or nan, half)


def _legacy(fields, system):
    numbers = (38, 39, 41, 42, 44, 45, 46, 47, 48, 50) if system else (9, 10, 11, 12, 14, 15, 16, 17, 18, 20)
    for index in range(1, fields["DF035" if system else "DF006"] + 1):
        prn, kind1, code, phase1, whole, cn1, kind2, code2, phase2, cn2 = (
            fields[f"DF{number:03d}_{index:02d}"] for number in numbers
        )
        if prn <= 32:
            sat, base_m = 100 * system + prn, code + whole * LIGHT_MS_M * (1 + system)
            l1 = (nan, nan) if phase1 < -262.1439 else (base_m, base_m + phase1)
            l2 = nan if code2 < -163.83 else base_m + code2, nan if phase2 < -262.1439 else base_m + phase2
            yield (sat, signal_number(("1C", "1P")[kind1])), (*l1, cn1 or nan, 0)
            yield (sat, signal_number(("2C" if system else "2X", "2P", "2D", "2W")[kind2])), (*l2, cn2 or nan, 0)
