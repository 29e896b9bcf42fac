"""The ways in which a table in parts is stored, and what can go wrong with it."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import wate_dist
from tests.parts.dealing import write
from tests.support import (
    analyse,
    assert_same_numbers,
    codes,
    command,
    patients,
    polars_frame,
    quietly,
)
from wate_dist import InputError
from wate_dist.analysis.parts import choice
from wate_dist.results.records import InParts
from wate_dist.tables.parts import identifiers, part, pieces

DATA = patients(300)
WHOLE = analyse(DATA, estimands="ATO", methods="sand", estimator="hajek")


def run(data, **settings):
    return analyse(data, estimands="ATO", methods="sand", estimator="hajek", **settings)


def hive(folder):
    DATA.to_parquet(folder, partition_cols=["site", "z"])
    for name in ("_SUCCESS", ".part-0.parquet.crc", "_temporary/0/part-9.parquet"):
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text("no table")
    return folder


def row_groups(folder):
    DATA.to_parquet(folder / "table.parquet", row_group_size=120)
    return folder / "table.parquet"


def pattern(folder):
    (write(DATA, folder) / "README.md").write_text("About the table.")
    return f"{folder}/part-*.parquet"


def unlike_types(folder):
    first, second, third = DATA[:100], DATA[100:200], DATA[200:]
    first.astype({"age": "int8", "z": bool}).to_parquet(folder / "0.parquet")
    second.astype({"age": float, "site": "category"}).iloc[:, ::-1].to_parquet(folder / "1.parquet")
    third.astype({"income": str}).assign(more=1).to_parquet(folder / "2.parquet")
    return folder


def dask_frame(folder):
    import dask.dataframe

    return dask.dataframe.read_parquet(write(DATA, folder))


FORMS = [
    hive,
    row_groups,
    pattern,
    unlike_types,
    lambda folder: ds.dataset(hive(folder), partitioning="hive"),
]
FORMS += [
    pytest.param(dask_frame, marks=pytest.mark.slow),
    lambda folder: polars_frame(DATA).lazy(),
]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_frames_result_whole_and_in_parts(form, tmp_path):
    data = form(tmp_path)
    for partitioned in (None, True):
        result = run(data, partitioned=partitioned)
        assert_same_numbers(result, WHOLE, 1e-9)
        assert bool(result.record(InParts)) == bool(partitioned)


@pytest.mark.parametrize("partitioned", [None, True])
def test_folder_names_are_text(partitioned, tmp_path):
    data = DATA.assign(site=DATA.site.map({"east": "0420", "north": "420", "west": "4 28/0"}))
    polars_frame(data).write_parquet(
        tmp_path / "both", partition_by=["z", "site"]
    )  # keeps the keys
    data.to_parquet(tmp_path / "names", partition_cols=["z", "site"])
    for folder in ("both", "names"):
        assert_same_numbers(
            run(tmp_path / folder, partitioned=partitioned, categorical=["site"]), WHOLE
        )
    (tmp_path / "names/z=1/site=4%2028%2F0").rename(tmp_path / "names/z=1/site=NULL")
    with pytest.raises(InputError, match="missing or infinite values in 'site'"):
        run(tmp_path / "names", partitioned=partitioned, categorical=["site"])
    coded = run(f"{tmp_path}/names/z=*/site=*420/*", partitioned=partitioned)
    assert {"text_as_numbers", "merged_codes"} <= codes(coded)


@pytest.mark.parametrize("partitioned", [None, True])
def test_values_match_across_types_or_there_is_a_warning(partitioned, tmp_path):
    data = DATA.assign(
        who=10**10 + DATA.index % 150, dose=np.tile([0.1, 0.3, 0.3], 100), kind=DATA.index % 3
    )
    data[:150].astype({"who": float, "dose": "float32", "kind": "category"}).to_parquet(
        tmp_path / "0.parquet"
    )
    data[150:].astype({"who": str}).to_parquet(tmp_path / "1.parquet")
    settings = {"id": "who", "subset": "dose == 0.3", "covariates": ["age", "kind"]}
    found = run(tmp_path, partitioned=partitioned, **settings)
    assert_same_numbers(found, run(data, **settings))
    assert {own.subject for own in found.diagnostic_records if own.code == "mixed_types"} == {
        "who",
        "dose",
    }
    assert "category_as_numbers" in codes(found) and found.n_patients == 100


@pytest.mark.parametrize("partitioned", [None, True])
def test_parts_that_order_their_categories_differently(partitioned, tmp_path):
    for name, levels in (("0", ["moderate", "severe"]), ("1", ["mild", "moderate"])):
        DATA.assign(site=pd.Categorical(levels * 150, levels, True)).to_parquet(
            tmp_path / f"{name}.parquet"
        )
    with pytest.raises(InputError, match="their order is unknown"):
        run(tmp_path, partitioned=partitioned)


def test_binary_ids_and_a_pattern_within_a_delta_table(tmp_path):
    data = DATA.assign(who=[bytes([200, row % 150]) for row in range(300)])
    assert run(write(data, tmp_path / "year=1"), id="who", partitioned=True).n_patients == 150
    (tmp_path / "_delta_log").mkdir()
    for inside in ("year=1", "year=*/*.parquet"):
        with pytest.raises(InputError, match="Delta Lake"):
            run(f"{tmp_path}/{inside}")


def test_a_long_row_group_is_read_in_slices(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "MOST_ROWS", 70)
    result = run(row_groups(tmp_path), partitioned=True)
    assert_same_numbers(result, WHOLE, 1e-9)
    assert result.record(InParts).parts == 5


def test_labels_are_spelt_and_ordered_as_in_the_whole_table(tmp_path):
    data = DATA.assign(
        site=DATA.site.where(DATA.index > 30, DATA.site.str.upper()),
        grade=pd.Categorical(
            np.where(DATA.index > 200, "low", "high"), ["low", "mid", "high"], True
        ),
        day=(pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.index % 50, "D")).strftime(
            "%d/%m/%Y"
        ),
    )
    settings = {"covariates": ["site", "grade", "day"], "subset": "grade > 'low' | age > 30"}
    found, expected = (
        run(own, **settings, partitioned=k)
        for own, k in [(write(data, tmp_path), True), (data, None)]
    )
    pd.testing.assert_frame_equal(found.table_one(), expected.table_one())
    assert found.warnings == expected.warnings != ()


def test_ids_are_compared_in_several_passes_if_they_are_many(tmp_path, monkeypatch):
    data = DATA.assign(who=2**60 + np.arange(300) % 140)
    monkeypatch.setattr(identifiers, "_AT_ONCE", 100)
    found = run(write(data, tmp_path), id="who", partitioned=True)
    assert found.n_patients == 140
    assert_same_numbers(found, run(data, id="who"), 1e-9)


def test_only_the_named_columns_are_needed(tmp_path):
    path = tmp_path / "table.parquet"
    DATA.assign(unused=np.arange(300.0)).to_parquet(path)
    column, content = (
        pq.ParquetFile(path).metadata.row_group(0).column(5),
        bytearray(path.read_bytes()),
    )
    content[column.data_page_offset : column.data_page_offset + 20] = b"\xff" * 20
    path.write_bytes(content)
    for data, partitioned in [(path, None), (path, True), (tmp_path, None)]:
        assert_same_numbers(run(data, partitioned=partitioned), WHOLE, 1e-9)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-20])


def flipped(path):
    pq.write_table(pq.read_table(path), path, write_page_checksum=True, compression="none")
    content, start = (
        bytearray(path.read_bytes()),
        pq.ParquetFile(path).metadata.row_group(0).column(1),
    )
    content[start.dictionary_page_offset + 100] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("partitioned", [None, True])
@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (cut_short, "Cannot read part-2.parquet"),
        (flipped, "Cannot read part-2.parquet"),
        (
            lambda path: DATA.drop(columns="age").to_parquet(path),
            "part-2.parquet lacks the column 'age'",
        ),
        (
            lambda path: DATA.assign(age=pd.Timestamp(0)).to_parquet(path),
            "timestamp.* in part-2.parquet",
        ),
        (
            lambda path: ((log := path.parent / "_delta_log").mkdir(), (log / "0.json").touch()),
            "Delta Lake",
        ),
    ],
)
def test_a_damaged_part_is_named(damage, words, partitioned, tmp_path):
    damage(write(DATA, tmp_path) / "part-2.parquet")
    with pytest.raises(InputError, match=words):
        run(tmp_path, partitioned=partitioned)


@pytest.mark.parametrize("change", [lambda d: d.assign(y=d.y[::-1].to_numpy()), lambda d: d[1:]])
def test_a_part_that_changes_between_passes_is_named(change, tmp_path, monkeypatch):
    path, claim, calls = write(DATA, tmp_path) / "part-2.parquet", part.KEPT.claim, []

    def claim_and_change(owner):
        calls.append(claim(owner))
        if len(calls) == 7:
            change(pd.read_parquet(path)).to_parquet(path)

    monkeypatch.setattr(part.KEPT, "claim", claim_and_change)
    with pytest.raises(InputError, match=r"^part-2\.parquet changed"):
        run(tmp_path, partitioned=True, part_memory=0)


def test_parts_are_kept_within_the_budget_and_no_digit_depends_on_it(tmp_path, monkeypatch):
    write(pd.concat([DATA] * 100), tmp_path, [0.5])  # each half is 0.6 MB
    reads, read = [], pieces._File.read
    monkeypatch.setattr(
        pieces._File, "read", lambda *given: reads.extend(given[-1]) or read(*given)
    )
    tables, counts = [], []
    for megabytes in (0, 1, 500):
        tables.append((result := run(tmp_path, partitioned=True, part_memory=megabytes)).table)
        counts.append(len(reads))
        reads.clear()
    passes = result.record(InParts).passes
    assert counts == [10 * passes, 8 + 2 * passes, 10]
    assert tables[0].equals(tables[1]) and tables[0].equals(tables[2])
    assert not part.KEPT.columns


def test_parts_are_chosen_by_the_containers_limit(tmp_path, monkeypatch, capsys):
    folder = write(DATA, tmp_path / "table")
    monkeypatch.setattr(choice, "CONTAINER", tmp_path)
    (tmp_path / "memory.stat").write_text("anon 900000\nfile 99999999\n")
    for limit, is_in_parts in (("max", False), ("2000000", False), ("1000000", True)):
        (tmp_path / "memory.max").write_text(f"{limit}\n")
        assert bool(run(folder).record(InParts)) == is_in_parts
        assert ("so it is analysed in parts" in capsys.readouterr().err) == is_in_parts
    with pytest.raises(InputError, match=r"are free\. truncate cannot .* partitioned=False"):
        run(folder, truncate=0.9)
    assert not run(folder, truncate=0.9, partitioned=False).record(InParts)


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        ("unread", {"missing": "impute"}, "missing='drop'"),
        ("unread", {"methods": "wb_exp2"}, "Use boot1"),
        ("unread", {"learner": "glm"}, "propensity_scores"),
        (DATA, {}, "partitioned needs Parquet"),
        (ds.dataset(pa.table(DATA)), {}, "partitioned needs Parquet"),
    ],
    ids=range(5),
)
def test_what_cannot_be_done_is_refused_at_the_start(data, settings, words):
    with pytest.raises(InputError, match=words):
        analyse(data, partitioned=True, **settings)


def test_a_subclass_works_in_parts_only_if_it_says_so():
    from wate_dist.analysis.weights.logistic import Logistic

    assert Logistic.works_in_parts and not type("Own", (Logistic,), {}).works_in_parts


@pytest.mark.slow
def test_the_command_writes_its_report_and_every_back_end_the_same_digits(tmp_path):
    folder = hive(tmp_path / "table")
    line = ["balance", f"data={folder}", "treatment=z", "covariates=[age,site]", "partitioned=true"]
    assert command(*line, "write_weights=true", "backend=serial", f"output={tmp_path}/out") == 0
    assert (tmp_path / "out/report.html").exists() and len(
        pd.read_parquet(tmp_path / "out/weights")
    ) == 300
    serial = analyse(folder, partitioned=True)
    for backend in ("multiprocessing", "dask"):
        assert analyse(folder, partitioned=True, backend=backend).table.equals(serial.table)
    assert quietly(wate_dist.weigh, folder, "z", ["age"]).weights.shape[0] == 300
