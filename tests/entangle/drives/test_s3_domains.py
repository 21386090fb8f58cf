"""Drives on one S3 server are a failure domain."""

import entangle
from analysis import Hardware
from entangle import lab


def test_a_server_is_a_domain_with_no_rate_until_it_is_described(tmp_path, server, second_server):
    drives = [server.address(), server.address(), second_server.address()]
    array = entangle.create(tmp_path / "vault", "rs:2+1", drives=drives)
    before = lab.status(array)
    (domain,) = before.domains
    assert (domain.drives, domain.afr, before.fatal_domains) == (("D1", "D2"), None, (domain.name,))
    assert before.nines == before.ideal_nines and any(
        "No rate is known" in each for each in before.assumptions
    )
    lab.hardware(array, Hardware(domains={"cloud": {"drives": drives[:2], "afr": 0.01}}))
    after = lab.status(array)
    assert after.fatal_domains == ("cloud",) and 1.25 < after.nines < 1.35  # 1 - exp(-0.05) is 1.31 nines.


def test_the_health_of_a_bucket_is_unknown_and_fails_nothing(tmp_path, server):
    array = entangle.create(tmp_path / "vault", "mirror:1", drives=[server.address(), server.address()])
    found = {(drive.health, drive.reasons, drive.afr) for drive in lab.smart(array).drives}
    assert found == {("unknown", ("the drive is not a folder on this machine",), 0.02)}
    assert array.health().state == "healthy"
