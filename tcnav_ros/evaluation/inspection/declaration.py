"""How a recording's sensors were declared, which decides the words of a remedy."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.imu_faults import ImuDeclaration
from tcnav_ros.evaluation.inspection.wheel_faults import WheelDeclaration
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.campaign import Campaign
from tcnav_ros.formats.recordings.campaign_recording import start_of
from tcnav_ros.formats.recordings.inputs import campaign_of
from tcnav_ros.formats.recordings.kinds import Kind, kind_of
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.formats.tables.sensors import SensorTable, open_table
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

_Table = TypeVar("_Table", bound=SensorTable)


@dataclass(frozen=True)
class Declaration:
    imu: ImuDeclaration = field(default_factory=ImuDeclaration)
    wheel: WheelDeclaration = field(default_factory=WheelDeclaration)
    campaign: str | None = None  # the file's name; None for a bag

    @classmethod
    def of_campaign(cls, campaign: Campaign) -> Declaration:
        near = start_of(campaign)
        return cls(
            ImuDeclaration(**_keys(campaign.imu, near, ImuDeclaration)),
            WheelDeclaration(**_keys(campaign.sensors.get("wheel"), near, WheelDeclaration)),
            "a campaign.yaml"
            if campaign.path in (*campaign.observations, campaign.fixes)
            else campaign.path.name,
        )

    @classmethod
    def of_recording(cls, recording: Recording) -> Declaration:
        campaign = campaign_of(recording.path) if recording.path.exists() else None
        conversion: dict[str, Any] = recording.imu_conversion
        return cls.of_campaign(campaign) if campaign else cls(ImuDeclaration(**conversion))

    def with_remedy(self, finding: Finding) -> Finding:
        """The finding with its file. A bag has only the node's parameters to mend it with."""
        if self.campaign or not finding.changes:
            return replace(finding, file=self.campaign or "")
        for key, value in finding.changes.items():
            setting = NODE_CATALOGUE.get(f"{finding.section}.{key}")
            if setting is None or (setting.choices and value not in setting.choices):
                return Finding(finding.code, finding.level, f"{finding.message} Mend it in the driver.")
        message = finding.message
        if "axes" in finding.changes:
            message += " The parameter replaces the rotation in /tf_static, and needs imu.rotation at zero."
        return replace(finding, message=message, file="the node's parameters, which --config also reads")


def as_read(table: _Table, near: float) -> _Table:
    """The same table, with the time scale and the units that were left to the file filled in."""
    opened, found = open_table(table, near, ReadLog())
    given: dict[str, Any] = {key: found.get(roles[0]) for key, roles in table.ROLES.items() if key}
    return replace(table, time=opened.clock.scale, **given)  # type: ignore[type-var]


def _keys(table: SensorTable | None, near: float, kind: Any) -> dict[str, Any]:
    if table is None:
        return {}
    if kind_of(table.path) is not Kind.ANDROID:
        with suppress(InputError):  # a table that cannot be read has no findings to word
            opened = open_table(table, near, ReadLog())[0]
            read = {**opened.clock.columns, **{role.key: each for role, each in opened.columns.items()}}
            columns = {key: column.index + 1 for key, column in read.items()}
            table = replace(as_read(table, near), columns=columns)  # type: ignore[arg-type]
    values = {each.name: getattr(table, each.name) for each in fields(kind)}
    return {key: value for key, value in values.items() if value is not None}
