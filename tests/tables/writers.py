"""One table, with value labels and dates, in every format that can be written from Python."""

import bz2

import pandas as pd
import pyreadstat
import rdata
import xlwt
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object


def spelled_out(table, labels):
    """For formats without value labels."""
    return table.assign(**{name: table[name].map(own) for name, own in labels.items()})


def _dates(table):
    return list(table.select_dtypes("datetime"))


def _xls(table, labels, path):
    book = xlwt.Workbook()
    sheet, day = book.add_sheet("data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for j, (name, column) in enumerate(spelled_out(table, labels).items()):
        sheet.write(0, j, name)
        for i, value in column.dropna().items():
            sheet.write(i + 1, j, value, *[day] * isinstance(value, pd.Timestamp))
    book.save(str(path))


def _stata(table, labels, path):
    dates = dict.fromkeys(_dates(table), "td")
    table.to_stata(path, write_index=False, version=118, value_labels=labels, convert_dates=dates)


def _spss(table, labels, path):
    compress = path.suffix == ".zsav"
    pyreadstat.write_sav(table, str(path), variable_value_labels=labels, compress=compress)


def _r(table, labels, path):
    """As haven leaves it. rdata writes no attributes of its own accord."""

    def give(vector, **attributes):
        pairs = convert_python_to_r_data(attributes, file_type="rda").object
        vector.attributes, vector.info.attributes = pairs, True

    days = {name: (table[name] - pd.Timestamp(0)).dt.days.astype(float) for name in _dates(table)}
    content = convert_python_to_r_data(table.assign(**days))
    for name, vector in zip(table, content.object.value, strict=True):
        if name in days:
            give(vector, **{"class": "Date"})
        if name in labels:
            give(vector, labels=pd.Series(list(labels[name]), dtype=float).to_numpy())
            names = convert_python_to_r_object(pd.Series(list(labels[name].values())).to_numpy(str))
            give(vector.attributes.value[0], names=0)
            inner = vector.attributes.value[0].attributes
            inner.value = (names, inner.value[1])
    rdata.unparser.unparse_file(path, content, file_type="rds")


def _text(**options):
    return lambda table, labels, path: spelled_out(table, labels).to_csv(path, **options)


def _bzip2(table, labels, path):
    path.write_bytes(bz2.compress(spelled_out(table, labels).to_csv().encode(), compresslevel=1))


WRITERS = {
    "csv": _text(index=False),
    "txt": _text(sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-16"),
    "tsv.xz": _text(sep="\t", index_label=False, quoting=2, date_format="%d%b%Y", na_rep="NA"),
    "csv.bz2": _bzip2,
    "parquet": lambda table, labels, path: spelled_out(table, labels).to_parquet(path),
    "xlsx": lambda table, labels, path: spelled_out(table, labels).to_excel(path),
    "xls": _xls,
    "dta": _stata,
    "sav": _spss,
    "zsav": _spss,
    "xpt": lambda table, labels, path: pyreadstat.write_xport(
        spelled_out(table, labels), str(path)
    ),
    "rds": _r,
}


def write(table, labels, folder, suffix):
    path = folder / f"table.{suffix}"
    WRITERS[suffix](table, labels, path)
    return path
