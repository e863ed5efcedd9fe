import numpy as np

from tcnav_ros.evaluation.report.charts import gap_starts, series


def test_a_thinned_line_keeps_its_peaks_and_its_gaps():
    time = np.concatenate([np.arange(50_001), np.arange(50_100, 100_000)]) / 10
    values = np.sin(time)
    values[[12_345, 23_456, 70_001]] = 9, -9, np.nan
    kept_time, kept = series(time, values)
    assert len(kept) < 4000 and np.all(np.diff(kept_time[np.isfinite(kept_time)]) > 0)
    assert (np.nanmax(kept), np.nanmin(kept), np.isnan(kept).sum()) == (9, -9, 2)


def test_a_stretch_at_a_lower_rate_is_no_gap():
    steps = [0.5] * 30 + [20] + [0.5] * 30 + [5] * 10 + [0.5] * 30
    assert gap_starts(np.cumsum([0, *steps])).tolist() == [31]
