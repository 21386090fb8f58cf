"""pandas, pyarrow, zarr and Dask write to a healthy array, and read and write it with a drive gone."""

import shutil

import fsspec
import numpy as np
import pytest

import entangle
from entangle.state.commit_history import read_state

OPTIONS = {"array": "vault"}
DEGRADED = OPTIONS | {"allow_degraded": True}
COLUMNS = {"run": [1, 1, 2, 2], "value": [0.5, 1.5, 2.5, 3.5]}


@pytest.fixture(autouse=True)
def array():
    return entangle.create("vault", "rs:2+1")


def lose_a_drive():
    shutil.rmtree("vault/D1")


def test_pandas_writes_and_reads_urls(array):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(COLUMNS)
    frame.to_parquet("entangle://runs/a.parquet", storage_options=OPTIONS)
    frame.to_csv("entangle://runs/a.csv.gz", index=False, storage_options=OPTIONS)
    frame[:1].to_csv("entangle://log.csv", index=False, storage_options=OPTIONS)
    lose_a_drive()
    frame[1:].to_csv("entangle://log.csv", index=False, header=False, mode="a", storage_options=DEGRADED)
    assert array.read("log.csv") == b"run,value\n1,0.5\n1,1.5\n2,2.5\n2,3.5\n"
    assert pandas.read_parquet("entangle://runs/a.parquet", storage_options=OPTIONS).equals(frame)
    assert pandas.read_csv("entangle://runs/a.csv.gz", storage_options=OPTIONS).equals(frame)


def test_a_partitioned_pyarrow_dataset_is_written_in_one_commit(array):
    import pyarrow
    from pyarrow import dataset

    fs = fsspec.filesystem("entangle", **OPTIONS)
    layout = {"format": "parquet", "partitioning": ["run"], "partitioning_flavor": "hive", "filesystem": fs}
    before = read_state(array._home).head.sequence
    with fs.transaction:
        dataset.write_dataset(pyarrow.table(COLUMNS), "set", **layout)
    assert read_state(array._home).head.sequence == before + 1
    again = pyarrow.table({"run": [2], "value": [9.0]})
    dataset.write_dataset(again, "set", existing_data_behavior="delete_matching", **layout)
    lose_a_drive()
    table = dataset.dataset("set", filesystem=fs, partitioning="hive").to_table()
    assert table.sort_by("value").to_pydict() == {"value": [0.5, 1.5, 9.0], "run": [1, 1, 2]}


def test_zarr_overwrites_updates_and_reads_chunks():
    zarr = pytest.importorskip("zarr")
    values = np.arange(16).reshape(4, 4)
    for data in (values + 100, values):
        group = zarr.open_group("entangle://z", mode="w", storage_options=OPTIONS)
        group.create_array("a", data=data, chunks=(2, 4))
    lose_a_drive()
    zarr.open_array("entangle://z/a", mode="r+", storage_options=DEGRADED)[0, 0] = values[0, 0] = -1
    group = zarr.open_group("entangle://z", mode="r", storage_options=OPTIONS)
    assert list(group) == ["a"] and (group["a"][:] == values).all()


def test_dask_workers_in_other_processes_write_and_read():
    pandas, distributed = pytest.importorskip("pandas"), pytest.importorskip("distributed")
    from dask import dataframe

    frame = pandas.DataFrame(COLUMNS)
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            protocol="tcp",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            dashboard_address=None,
        ) as cluster,
        distributed.Client(cluster),
    ):
        parts = dataframe.from_pandas(frame, npartitions=2)
        parts.to_parquet("entangle://parts", storage_options=OPTIONS)
        lose_a_drive()
        parts.to_csv("entangle://text/*.csv", index=False, storage_options=DEGRADED)
        for read, url in ((dataframe.read_parquet, "parts"), (dataframe.read_csv, "text/*.csv")):
            assert read(f"entangle://{url}", storage_options=OPTIONS).compute().to_dict("list") == COLUMNS
