"""Judge a disk by a report of `smartctl --json`. SMART sorts disks into coarse classes, and predicts none.

Every key of a report is optional, as they differ between kinds of disk and versions of smartctl.
"""

import json
import math
import re
import time
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from entangle.format.diagnosis import REPLACE_AFR, WATCH_AFR, Diagnosis, unknown
from entangle.text import plain

MOST_REPORT_BYTES = 4 << 20

_REALLOCATED, _UNCORRECTABLE_READS, _PENDING, _OFFLINE_UNCORRECTABLE = 5, 187, 197, 198
_SIGNS = {
    _REALLOCATED: "reallocated sectors",
    _UNCORRECTABLE_READS: "uncorrectable reads",
    _PENDING: "pending sectors",
    _OFFLINE_UNCORRECTABLE: "offline uncorrectable sectors",
}
_NVME_TEMPERATURE = 2
_MOST_QUOTED = 200
_DAY_SECONDS = 86400

_Count = Annotated[int, Meta(ge=0)]


class _Raw(Struct):
    value: _Count = 0
    string: str = ""

    @property
    def count(self) -> int:
        """`value` may pack several counters. smartctl prints the main one first, or last of three words."""
        found = re.fullmatch(r"\d+ \d+ (\d{1,20})", self.string) or re.match(r"(\d{1,20})\b", self.string)
        return int(found[1]) if found else self.value


class _Flags(Struct):
    prefailure: bool = False


class _Attribute(Struct):
    id: int
    name: str = ""
    when_failed: str = ""
    flags: _Flags = msgspec.field(default_factory=_Flags)
    raw: _Raw = msgspec.field(default_factory=_Raw)


class _Attributes(Struct):
    table: list[_Attribute] = []


class _Status(Struct):
    passed: bool = True


class _NvmeLog(Struct):
    critical_warning: _Count = 0
    media_errors: _Count = 0


class _ScsiCounters(Struct):
    total_uncorrected_errors: _Count = 0


class _Message(Struct):
    string: str = ""


class _Program(Struct):
    messages: list[_Message] = []


class _Time(Struct):
    time_t: float = math.inf


class _Report(Struct):
    local_time: _Time = msgspec.field(default_factory=_Time)
    json_format_version: list[int] | None = None
    smartctl: _Program | None = None
    smart_status: _Status | None = None
    rotation_rate: int | None = None
    ata_smart_attributes: _Attributes = msgspec.field(default_factory=_Attributes)
    nvme_smart_health_information_log: _NvmeLog | None = None
    scsi_grown_defect_list: _Count | None = None
    scsi_error_counter_log: dict[str, _ScsiCounters] = {}


def diagnose(report_json: bytes, saved_time: float = math.inf) -> Diagnosis:
    """Return what a report says of its disk. Raise `ValueError` if it is no report.

    It is dated by the earliest of its own time, the time at which it was saved, and now.
    """
    if len(report_json) > MOST_REPORT_BYTES:
        raise ValueError(f"it is longer than {MOST_REPORT_BYTES:,} bytes")
    try:
        report = msgspec.convert(json.loads(report_json), _Report)  # This reader copes with a BOM and UTF-16.
    except (msgspec.ValidationError, RecursionError) as error:
        raise ValueError(str(error)) from None
    if report == _Report():
        raise ValueError("it has none of smartctl's keys")
    found, made_time = _judge(report), min(time.time(), saved_time, report.local_time.time_t)
    return found if found.verdict == "unknown" else replace(found, day=int(max(0, made_time) // _DAY_SECONDS))


def _judge(report: _Report) -> Diagnosis:
    table = report.ata_smart_attributes.table
    is_hard_disk = bool(table) and report.rotation_rate != 0  # Old disks give no rate.
    # On an SSD, the attributes for pending sectors may count something else.
    known = _SIGNS.keys() if is_hard_disk else {_REALLOCATED, _UNCORRECTABLE_READS}
    counts = {each.id: each.raw.count for each in table if each.id in known and each.raw.count}
    failures = _failures(report)
    signs = [f"{_SIGNS[number]}: {count:,}" for number, count in counts.items()] + _other_signs(report)
    kinds_of_sign = {min(number, _PENDING) for number in counts}  # One bad sector shows in both 197 and 198.
    if failures or (is_hard_disk and len(kinds_of_sign) > 1):
        stand_in = [] if is_hard_disk else ["the rate of a failing hard disk stands in for its own"]
        return Diagnosis("replace", (*failures, *signs, *stand_in), REPLACE_AFR)
    if signs:
        return Diagnosis("watch", tuple(signs), WATCH_AFR if is_hard_disk else 0.0)
    has_scsi_counters = report.scsi_error_counter_log or report.scsi_grown_defect_list is not None
    if table or report.nvme_smart_health_information_log or has_scsi_counters:
        return Diagnosis("none", ("SMART shows no sign of failure",))
    said = [each.string for each in report.smartctl.messages if each.string] if report.smartctl else []
    if said:
        return unknown(f"smartctl says: {plain(' '.join(said)[:_MOST_QUOTED])}")
    return unknown("the report has no counters, as with a RAID volume or a virtual disk")


def serial_number(report_json: bytes) -> str:
    """Return the serial number in a report that `diagnose` accepts, or an empty string."""
    return str(json.loads(report_json).get("serial_number") or "").strip()


def _failures(report: _Report) -> list[str]:
    """Return what the disk itself says has failed."""
    found = (
        ["it fails its own health check"] if report.smart_status and not report.smart_status.passed else []
    )
    for each in report.ata_smart_attributes.table[:256]:
        if each.flags.prefailure and each.when_failed == "now":
            found.append(f"attribute {each.id} ({plain(each.name[:40])}) is past its threshold")
    if (log := report.nvme_smart_health_information_log) and log.critical_warning:
        only_heat = ", which is only its temperature and may clear" * (
            log.critical_warning == _NVME_TEMPERATURE
        )
        found.append(f"critical warning {log.critical_warning}{only_heat}")
    return found


def _other_signs(report: _Report) -> list[str]:
    """Return the signs of an NVMe or SCSI disk."""
    scsi_logs = report.scsi_error_counter_log.values()
    counts = {
        "media errors": (report.nvme_smart_health_information_log or _NvmeLog()).media_errors,
        "grown defects": report.scsi_grown_defect_list,
        "uncorrected errors": sum(each.total_uncorrected_errors for each in scsi_logs),
    }
    return [f"{what}: {count:,}" for what, count in counts.items() if count]
