from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.recordings.merging import SampleStream, Stream, merged_blocks
from tcnav_ros.formats.recordings.sample_runs import batches, in_runs, singly
from tcnav_ros.measurements import ImuSample, ImuSamples, WheelSpeed

TIMES = st.lists(st.integers(0, 40).map(float), max_size=60).map(sorted)


def samples_at(times):
    return [ImuSample(time, (number, 2.0, 3.0), (4.0, 5.0, 6.0)) for number, time in enumerate(times)]


@settings(derandomize=True, deadline=None)
@given(TIMES, TIMES, st.integers(1, 9), st.integers(1, 9))
def test_runs_are_merged_as_single_samples_would_be_sorted(imu_times, wheel_times, run, block):
    samples, speeds = samples_at(imu_times), [WheelSpeed(time, 1.0) for time in wheel_times]
    runs = [next(in_runs(samples[start : start + run])) for start in range(0, len(samples), run)]
    blocks = merged_blocks([Stream(speeds, block)], SampleStream(runs, block))
    merged = [item for each in blocks for item in each]
    assert list(singly(merged)) == sorted([*speeds, *samples], key=lambda each: each.time)
    assert all(len(item.rows) for item in merged if isinstance(item, ImuSamples))


def test_a_long_run_is_gathered_and_batched_in_bounded_parts():
    stream = [WheelSpeed(0.0, 1.0), *samples_at(range(10_000)), WheelSpeed(1e4, 2.0)]
    parts = [list(singly(batch)) for batch in batches(in_runs(stream), 2000)]
    assert sum(parts, []) == stream
    assert all(2000 <= len(part) < 3100 for part in parts[:-1])


@pytest.fixture
def recording(shared):
    return open_recording(shared / "campaigns/tokyo")


def test_a_campaign_arrives_in_runs_that_hold_the_rows_of_its_table(recording, shared):
    arrivals = list(recording.arrivals(ReadLog()))
    assert ImuSample not in map(type, arrivals)
    rows = np.concatenate([each.rows for each in arrivals if isinstance(each, ImuSamples)])
    table = np.loadtxt(shared / "campaigns/tokyo/imu.csv", delimiter=",", skiprows=1)
    assert np.array_equal(rows[:, 1:], table[:, [2, 1, 3, 5, 4, 6]] * [1, -1, 1, 1, -1, 1])


def test_measurements_that_replace_a_campaigns_own_are_what_arrives(recording):
    samples = samples_at([1.0, 2.0])
    (run,) = replace(recording, measurements=lambda log: iter(samples)).arrivals(ReadLog())
    assert run.rows.tolist() == [[1, 0, 2, 3, 4, 5, 6], [2, 1, 2, 3, 4, 5, 6]]
