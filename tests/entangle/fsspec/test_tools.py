"""pandas, pyarrow, zarr and Dask write to a healthy array, and read and write it with a drive gone."""

import gc
import os
import shutil
from contextlib import suppress

import fsspec
import numpy as np
import pytest

import entangle
from entangle.state.commit_history import read_state
from tests.entangle.fsspec.test_filesystem import commits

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


@pytest.mark.soak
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


class Unwritable:
    def __str__(self):
        raise ZeroDivisionError

    def __reduce__(self):
        raise ZeroDivisionError


@pytest.mark.parametrize(
    "name", ["a.csv", "a.csv.gz", "a.csv.zip", "a.pickle", "a.pickle.xz", "a.parquet", "a.json"]
)
@pytest.mark.quick("csv$|gz|parquet")
def test_pandas_that_fails_in_mid_write_replaces_nothing(array, name):
    pandas = pytest.importorskip("pandas")
    array.put(name, b"good")
    kind = name.split(".")[1]
    frame = pandas.DataFrame({"n": [1, "\ud800" if kind == "json" else Unwritable()]}, dtype=object)
    options = {"csv": {"chunksize": 1}, "json": {"force_ascii": False}}.get(kind, {})
    with pytest.raises((ZeroDivisionError, ValueError)):
        getattr(frame, f"to_{kind}")(f"entangle://{name}", storage_options=OPTIONS, **options)
    gc.collect(1)
    assert array.read(name) == b"good"
    getattr(frame[:1], f"to_{kind}")(f"entangle://{name}", storage_options=OPTIONS, **options)
    assert len(getattr(pandas, f"read_{kind}")(f"entangle://{name}", storage_options=OPTIONS)) == 1


def test_pyarrow_that_fails_in_mid_write_replaces_nothing(array):
    import pyarrow
    from pyarrow import parquet

    array.put("a", b"good")
    table, fs = pyarrow.table(COLUMNS), fsspec.filesystem("entangle", **OPTIONS)
    with pytest.raises(ZeroDivisionError), parquet.ParquetWriter("a", table.schema, filesystem=fs) as writer:
        writer.write_table(table)
        raise ZeroDivisionError
    del writer
    assert array.read("a") == b"good"


def test_pyarrow_reads_a_dataset_with_links_by_any_spelling_of_its_path(array):
    import pyarrow
    from pyarrow import dataset, parquet

    os.makedirs("s/set")
    os.mkdir("s/more")
    for name in "s/set/a", "s/b", "s/more/c":
        parquet.write_table(pyarrow.table(COLUMNS), name)
    os.symlink("../b", "s/set/b")
    os.symlink("../more", "s/set/more")
    array.put_files(["s"])
    fs = fsspec.filesystem("entangle", **OPTIONS)
    for path, files in {"s/set": 3, "/s/set": 3, "/s/set/": 3, "/s/b": 1, "": 5, "/": 5}.items():
        assert dataset.dataset(path, filesystem=fs).count_rows() == 4 * files
    fs.rm("s/b")
    with pytest.raises((entangle.StoreError, pyarrow.ArrowInvalid)):
        dataset.dataset("s/set", filesystem=fs).count_rows()


def test_zarr_takes_part_in_a_transaction_and_sees_its_own_writes(array):
    zarr = pytest.importorskip("zarr")
    at, fs = {"store": "entangle://z", "storage_options": OPTIONS}, fsspec.filesystem("entangle", **OPTIONS)
    zarr.open_array(**at, mode="w", shape=4, chunks=2, dtype="i4")[:] = 7
    before = commits(array)
    for fails, expected in (True, [7, 7, 7, 7]), (False, [1, 2, 0, 0, 0, 0]):
        with suppress(ZeroDivisionError), fs.transaction:
            values = zarr.open_array(**at, mode="w", shape=6, chunks=2, dtype="i4")
            values[0], values[1], values[4:] = 1, 2, 0
            assert 1 / (not fails)
        assert list(zarr.open_array(**at, mode="r")) == expected
    assert commits(array) == before + 1


def test_zarr_overwrites_only_what_it_names(array):
    zarr = pytest.importorskip("zarr")
    top = zarr.open_group("entangle://", mode="w", storage_options=OPTIONS)
    top.create_group("g").create_array("run1", data=np.arange(4))
    zarr.open_array("entangle://g/run[1]", mode="w", shape=4, dtype="i4", storage_options=OPTIONS)[:] = 0
    with pytest.raises(ValueError, match="top folder"):
        zarr.open_group("entangle://", mode="w", storage_options=OPTIONS)
    assert sorted(top["g"]) == ["run1", "run[1]"] and list(top["g/run1"]) == [0, 1, 2, 3]
