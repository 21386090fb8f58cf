import pytest

from analysis import AnalysisError, Scenario
from analysis.datacenter.model import build
from analysis.datacenter.replay import is_permanent
from analysis.field_data.lanl import NodeFailure, read_trace
from tests.analysis.field_data.samples import lanl_row, lanl_text
from tests.analysis.real_data import real


@pytest.mark.parametrize(
    ("cause", "detail", "minutes", "by_default", "with_compat"),
    [
        ("hardware", "Disk Drive", 1, True, True),
        ("hardware", "SCSI Adapter", 1, True, True),
        ("hardware", "DISK DRIVE", 1, True, True),
        ("hardware", "san switch", 1, True, True),
        ("software", "Network Driver", 1, True, True),
        ("software", "Sandbox, no disk", 99, False, False),
        ("hardware", "Memory Dimm", 99, False, False),
        ("network", "Disk", 99, False, False),
        ("human error", "Human Error", 15, False, False),
        ("undetermined", "Unresolvable", 16, False, True),
        (None, "", 1, False, True),
    ],
)
def test_which_failures_are_permanent(cause, detail, minutes, by_default, with_compat):
    failure = NodeFailure(0, 1000.1, 1000.1 + minutes / 60, cause, detail)
    assert (is_permanent(failure, False), is_permanent(failure, True)) == (by_default, with_compat)


@pytest.mark.parametrize(
    ("file", "system", "counts"),
    [
        ("18-19-20", 18, [120, 314]),
        ("18-19-20", 19, [102, 202]),
        ("18-19-20", 20, [41, 110]),
        ("14-17", 14, [6, 22]),
    ],
)
@pytest.mark.quick("^14")
def test_permanent_failures_of_real_systems(file, system, counts):
    failures = read_trace(real(f"lanl/systems-{file}.csv"), system).failures
    assert [sum(is_permanent(failure, compat) for failure in failures) for compat in (False, True)] == counts


def model(tmp_path, nodes, **settings):
    (tmp_path / "t.csv").write_text(lanl_text([lanl_row(0, nodes=nodes)]))
    return build(Scenario(trace=tmp_path / "t.csv", **settings))


@pytest.mark.parametrize(("nodes", "racks"), [(128, 16), (164, 41), (256, 32), (1024, 32)])
def test_a_trace_brings_its_own_topology(tmp_path, nodes, racks):
    built = model(tmp_path, nodes)
    assert (built.racks, built.disks, built.stripes) == (racks, nodes, nodes * 2048 // 6)


def test_other_sizes_need_a_topology(tmp_path):
    with pytest.raises(AnalysisError, match="so that their product is 49"):
        model(tmp_path, 49)
    with pytest.raises(AnalysisError, match="so that their product is 128"):
        model(tmp_path, 128, racks=10)
    assert model(tmp_path, 49, racks=7, nodes_per_rack=7, racks_per_stripe=3).disks == 49


def test_outages_give_way_to_a_trace_with_a_warning(tmp_path):
    built = model(tmp_path, 128, outages=True)
    assert built.rules["kill"] == 0
    assert "outages are left out" in built.warnings[-1]
