"""Sensor rows to IMU samples in GPS time."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from support.android import HEADER, START, Phone
from support.tables import damaged

from tcnav_ros.errors import InputError
from tcnav_ros.formats.android import has_imu, read_android_imu
from tcnav_ros.formats.recordings.inputs import campaign_of
from tcnav_ros.formats.tables import ImuTable


def text(phone=None, seconds=8, rate=10, kinds=("UncalAccel", "UncalGyro"), **raw):
    """Acceleration along x and the rate about z equal the seconds since START, and are sampled apart."""
    phone, rows = phone or Phone(), []
    for step in range(seconds * rate):
        now, later = step / rate, (step + 0.3) / rate
        rows += [phone.raw(START + now, **raw)] if step % rate == 0 else []
        for kind in kinds:
            scale = 1 if kind.startswith("Uncal") else 2
            if kind.endswith("Accel"):
                rows.append(phone.sensor(kind, START + now, (scale * now, 0.5, 9.8)))
            else:
                rows.append(phone.sensor(kind, START + later, (0.1, 0.2, scale * later)))
    return HEADER + "".join(rows)


@pytest.fixture
def read(tmp_path, log):
    def read(content, **keys):
        """Rows of seconds since START, specific force and angular rate."""
        (tmp_path / "phone.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        samples = read_android_imu(ImuTable(tmp_path / "phone.txt", **keys), log)
        return np.array([(time - START, *accel, *gyro) for time, accel, gyro in samples]).reshape(-1, 7)

    return read


def test_acceleration_is_interpolated_to_the_gyros_times(read, log):
    found = read(text())
    assert found[:, 6] == pytest.approx(np.arange(79) / 10 + 0.03)
    assert found[:, 1] == pytest.approx(found[:, 6], abs=1e-6)
    assert not log.warnings


def test_time_follows_gnss_and_not_the_phones_date_or_its_drifting_clock(read):
    found = read(text(Phone(date_error=700, drift=5e-5), seconds=300, rate=3))
    assert found[:, 0] == pytest.approx(found[:, 6], abs=3e-4)  # the drift comes to 15 ms


def test_one_wrong_epoch_does_not_move_the_time(read):
    phone = Phone()
    wrong = text().replace(f",{phone.since_boot(START + 5)}\n", f",{phone.since_boot(START + 5000)}\n")
    assert wrong != text()
    assert read(wrong) == pytest.approx(read(text()), abs=1e-4)


@pytest.mark.parametrize("chipset", ["", 0, 77_000_000_000_000])
def test_with_no_usable_tie_the_phones_date_is_used_with_a_warning(read, log, chipset):
    found = read(text(ChipsetElapsedRealtimeNanos=chipset), time_offset=-0.1)
    assert found[:, 0] == pytest.approx(found[:, 6] + 0.3, abs=1e-3)
    assert "imu.time_offset" in log.warnings[0]


def test_rows_with_no_time_since_boot_go_by_their_date(read):
    rows = [line.split(",") for line in text().splitlines()]
    found = read(
        "".join(",".join([*r[:2], "", *r[3:]] if r[0].startswith("Uncal") else r) + "\n" for r in rows)
    )
    assert found[:, 0] == pytest.approx(found[:, 6] + 0.4, abs=1e-3)


def test_uncalibrated_rows_are_preferred_and_the_others_serve_without_them(read):
    clean = read(text())
    assert read(text(kinds=("Accel", "UncalAccel", "Gyro", "UncalGyro"))).tolist() == clean.tolist()
    assert read(text(kinds=("Accel", "Gyro")))[:, [1, 6]] == pytest.approx(2 * clean[:, [1, 6]])


def test_only_the_phones_first_estimate_of_bias_is_taken_off(read):
    found = read(text(kinds=("Accel", "UncalGyro")).replace(",0,0,0\n", ",0.04,0,0\n", 1))
    assert found[:, 4] == pytest.approx(0.06)


def test_axes_and_signs_apply_and_units_do_not(read, log):
    found = read(text(), axes="RFU", gyro_sign=-1, accel_unit="g")
    assert found[0, 1:] == pytest.approx([0.5, -0.03, 9.8, -0.2, 0.1, -0.03], abs=1e-6)
    assert "imu.accel_unit is ignored" in log.warnings[0]


def test_cutting_the_end_off_changes_no_earlier_sample(read):
    whole = text(seconds=20)
    part = read(whole[: len(whole) * 2 // 3])
    assert len(part) > 100
    assert part.tolist() == read(whole)[: len(part)].tolist()


def test_rows_that_are_grouped_repeated_or_a_little_out_of_order_give_the_clean_result(read):
    rows = text().removeprefix(HEADER).splitlines(keepends=True)
    rows[30], rows[34] = rows[34], rows[30]
    rows.insert(50, rows[50])
    assert read(HEADER + "".join(sorted(rows, key=lambda row: row[:6]))).tolist() == read(text()).tolist()


def test_a_log_with_no_gyro_has_no_imu(read, tmp_path):
    with pytest.raises(InputError, match="phone.txt: it has no Gyro or UncalGyro rows"):
        read(text(kinds=["UncalAccel"]))
    assert not has_imu(tmp_path / "phone.txt")
    assert campaign_of(tmp_path / "phone.txt").imu is None


def test_a_phone_lies_with_its_top_forward_unless_a_campaign_says_otherwise(tmp_path):
    (tmp_path / "phone.txt").write_text(text(seconds=1))
    assert campaign_of(tmp_path / "phone.txt").imu.axes == "RFU"
    for imu, axes in (("phone.txt", "RFU"), ("{file: phone.txt, axes: RUB}", "RUB")):
        (tmp_path / "campaign.yaml").write_text(f"gnss: phone.txt\nimu: {imu}\n")
        assert campaign_of(tmp_path).imu.axes == axes


@settings(derandomize=True, max_examples=150, deadline=None, suppress_health_check=list(HealthCheck))
@given(damaged(text(seconds=7, rate=3).removeprefix(HEADER).encode()))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_log_gives_ordered_finite_samples_or_a_clear_error(read, content):
    try:
        found = read(content)
    except InputError as error:
        assert "phone.txt" in str(error)
        return
    assert np.isfinite(found).all()
    assert (np.diff(found[:, 0]) > 0).all()
