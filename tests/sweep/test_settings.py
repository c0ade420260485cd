import pytest

from bifatlas.errors import InputError
from bifatlas.sweep.settings import ClusterSettings, parse_cluster, read_cluster


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        (None, ClusterSettings()),
        ("slurm", ClusterSettings("slurm")),
        ("tcp://127.0.0.1:8786", ClusterSettings("scheduler", address="tcp://127.0.0.1:8786")),
        ("tcp://[::1]:8786", ClusterSettings("scheduler", address="tcp://[::1]:8786")),
        (
            {"address": "tls://head.invalid:1"},
            ClusterSettings("scheduler", address="tls://head.invalid:1"),
        ),
    ],
)
def test_short_forms(setting, expected):
    assert parse_cluster(setting) == expected


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("slrum", "did you mean 'slurm'"),
        ({"jobs": 2}, "`kind` is missing"),
        (["slurm"], "expected local, slurm"),
        ({"kind": "slurm", "job": 2}, "did you mean 'jobs'"),
        ({"kind": "local", "jobs": 2}, "local cluster has no key 'jobs'"),
        ({"kind": "slurm", "jobs": 0}, r"cluster\.jobs: expected a whole number"),
        ({"kind": "slurm", "memory": 16}, "such as 16GB"),
        ({"kind": "slurm", "walltime": 14400}, "04:00:00"),
        ({"kind": "slurm", "queue": "two words"}, "partition"),
        ({"kind": "slurm", "account": "first\nsecond"}, "account"),
        ({"kind": "slurm", "host": "a", "interface": "ib0"}, "not both"),
        ({"kind": "local", "dashboard": ":8787"}, "a host and port"),
        ("scheduler", "`address` is missing"),
        ("localhost:8786", "tls://node1:8786"),
        ("tcp://head.invalid:8786", "has no TLS"),
        ({"address": "tls://head.invalid:1", "tls_ca": "absent.pem"}, "no file"),
    ],
)
def test_faults_are_named(setting, message):
    with pytest.raises(InputError, match=message):
        parse_cluster(setting)


def test_a_file_is_read_as_people_type_it(tmp_path):
    path = tmp_path / "atlas.yaml"
    path.write_text("cluster: {kind: slurm, jobs: 12, walltime: 4:00:00, account: '0042'}\n")
    assert read_cluster(path) == ClusterSettings(
        "slurm", jobs=12, walltime="4:00:00", account="0042"
    )


def test_key_files_are_relative_to_the_atlas_file(tmp_path):
    (tmp_path / "ca.pem").touch()
    path = tmp_path / "atlas.yaml"
    path.write_text("cluster: {address: 'tls://head.invalid:8786', tls_ca: ca.pem}\n")
    assert read_cluster(path).tls_ca == str(tmp_path / "ca.pem")
