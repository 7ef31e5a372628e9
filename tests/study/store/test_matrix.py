"""An entry's matrix gives its numbers, or a refusal that names the cause, however it was saved."""

import numpy as np
import pandas as pd
import pytest

from jde.study import Refusal
from jde.study.store import outside

FINAL = [2.31, 3.08, 1250.0]
ERRORS = np.outer(np.arange(14, 0, -1), FINAL)
TABLE = pd.DataFrame(ERRORS, columns=["Run 1", "Run 2", "Run 3"])


def written(matrix, delimiter, form=".2E"):
    return "".join(delimiter.join(format(number, form) for number in row) + "\n" for row in matrix)


def european(text):
    return text.translate(str.maketrans(".,", ",."))


CLEAN, GERMAN = written(ERRORS, ","), european(written(ERRORS, ";"))
TYPED = {
    "German": GERMAN,
    "German, with thousands": european(written(ERRORS, ";", ",.2f")),
    "French thousands": european(written(ERRORS, ";", ",.2f")).replace(".", "\u202f"),
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", "  "),
    "decimal commas in quotes": "".join(f'"{line}"\n' for line in GERMAN.replace(";", '","').split()),
    "quotes": "".join(f'"{line}"\n' for line in CLEAN.replace(",", '","').split()),
    "tabs and spaces": CLEAN.replace(",", " \t").replace("\t", "", 14),
    "MATLAB's rows": written(ERRORS, " ").replace("\n", ";\n"),
    "comments": f"# jSO, F5, 3 runs\n{CLEAN}% 14 rows\n",
    "a header": f"run 1;run 2;run 3\n{GERMAN}",
    "a header of numbers": f"1;2;3\n{GERMAN}",
    "a title": f"sep=;\nCEC 2017, F5;;\nDimension;10;\n;;\n{GERMAN};;\nMade with our code;;\n",
    "CR": GERMAN.replace("\n", "\r"),
    "pandas": TABLE.to_csv(),
    "pandas, with no names": pd.DataFrame(ERRORS).to_csv(sep="\t"),
    "pandas, a row for each run": pd.DataFrame(ERRORS.T).to_csv(),
    "labelled rows of runs": TABLE.T.to_csv(sep=";", decimal=","),
    "evaluations in the last column": written(np.column_stack([ERRORS, np.arange(1, 15) * 1e3]), " "),
    "a column for the function": TABLE.assign(function=5).set_index("function").to_csv(),
    "Markdown": "| a | b | c |\n|---|---|---|\n"
    + "".join(f"| {line} |\n" for line in written(ERRORS, " | ").splitlines()),
}
SAVED = {name: content.encode() for name, content in TYPED.items()}
SAVED |= {name: f"Läufe\n{GERMAN}".encode(name) for name in ("utf-16", "utf-16-le", "utf-8-sig", "cp1252")}


def read(folder, data):
    (folder / "A_5_10.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return outside.read(folder, "cec2017").rows["error"].tolist()


@pytest.mark.parametrize("form", SAVED)
def test_matrices_as_people_save_them(tmp_path, form):
    assert read(tmp_path, SAVED[form]) == FINAL


def test_whole_numbers_between_commas_are_runs(tmp_path):
    assert read(tmp_path, written(np.outer(np.arange(14, 0, -1), [100, 300]), ",", "d")) == [100, 300]


def test_as_many_runs_as_checkpoints_may_be_rows(tmp_path):
    final = [3.0, 1.0] * 7
    assert read(tmp_path, written(np.outer(final, np.arange(14, 0, -1)), " ")) == final


REFUSED = {
    "line 1: its commas may be decimal marks": GERMAN.replace(";", ","),
    "commas may be decimal marks or delimiters": european(written(ERRORS[:, :1], "", ".2f")),
    "line 14: column 1: '#DIV/0!' is not a number": GERMAN.replace("2,31E+00", "#DIV/0!"),
    "line 14: column 2 is empty": GERMAN.replace("3,08E+00", ""),
    "line 14: 2 cells, and other lines have 3": GERMAN.replace(";1,25E+03", ""),
    "line 14: column 2: '3.08E.00' is not a number with the decimal": GERMAN.replace("3,08E+00", "3.08E+00"),
    "line 1: the column 'Mean' is no run": TABLE.assign(Mean=ERRORS.mean(axis=1)).to_csv(index=False),
    "line 1: the column 'seconds' is no run": TABLE.assign(seconds=1.5).to_csv(index=False),
    "line 5: the row 'Std. Dev.' is no run": TABLE.assign(**{"Std. Dev.": 1.5}).T.to_csv(),
    "has 13 rows": "1 2 3\n" + written(ERRORS[1:], " "),
    "errors that rise": written(ERRORS[::-1], " "),
    "is a workbook": b"PK\3\4",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_doubtful_matrix_is_refused_with_its_cause(tmp_path, cause):
    with pytest.raises(Refusal, match=f"A_5_10.csv.*{cause}"):
        read(tmp_path, REFUSED[cause])


def table(folder, *methods):
    (folder / "runs.csv").write_bytes(
        ("method,function,error\n" + "".join(f"{one},1,2\n" for one in methods)).encode()
    )
    return outside.read(folder / "runs.csv")


def test_a_table_has_one_method_however_its_accents_are_stored(tmp_path):
    found = table(tmp_path, "Chac\xf3n", "Chaco\u0301n", "Chac\xf3n\0", "\x1b[32mChac\xf3n\x1b[0m")
    assert found.rows["method"].tolist() == ["Chac\xf3n"] * 4


@pytest.mark.parametrize("slip", ["JSO", "jSO.", "\uff4aSO"])
def test_a_table_tells_of_two_spellings_of_a_method(tmp_path, slip):
    [note] = table(tmp_path, "jSO", slip).notes
    assert f"line 3: {slip!r} and 'jSO' are spelt differently" in note


def test_a_tables_total_is_no_method(tmp_path):
    found = table(tmp_path, "jSO", "jSO", "Total")
    assert found.rows["method"].tolist() == ["jSO"] * 2
    assert found.notes == ["runs.csv, line 4: the row 'Total' is left out."]
