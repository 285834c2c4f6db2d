"""The option that a refusal names for the shell settles it."""

import json
import re
import shlex

import pytest

from rdfit.present.cli import main

DEATHS = "tag,year,status\na,2001,ok\nb,2001,ok\na,2002,found dead\n"


@pytest.mark.parametrize(
    ("text", "option", "n_animals", "n_captures"),
    [
        (DEATHS, "--lost", 2, 3),
        (DEATHS, "--dead", 2, 2),
        ("tag,ch,Count\na,101,4\nb,110,5\n", "--freq", 9, 18),
        ("tag,ch\na,101\na,110\n", "--id", 2, 4),
        ("tag,year\nRb,2001\nrB,2001\nRb,2002\n", "--match-case", 2, 3),
        ("tag,year\nnew,2001\n7,2001\n7,2002\n", "--drop-ids", 1, 2),
        ("101010 3;\n110000 1;\n101100 1;\n001010 2;\n", "--coding", 7, 16),
        ("tag,date\na,2023-12-05\na,13/05/2023\n", "--swapped", 1, 2),
        ("tag,year,night\na,2001,1\nb,2001,2\na,2002,2\nb,2002,1\n", "--session", 2, 4),
    ],
)
def test_the_advice_works(tmp_path, capsys, text, option, n_animals, n_captures):
    def describe(*options):
        with pytest.raises(SystemExit) as ended:
            main(["describe", str(tmp_path / "sheet.txt"), "--json", *options])
        return ended.value.code, capsys.readouterr()

    (tmp_path / "sheet.txt").write_text(text)
    status, printed = describe()
    assert status == 2
    status, printed = describe(*shlex.split(re.search(rf"\(({option}[^)]*)\)", printed.err)[1]))
    assert not status, printed.err
    assert [json.loads(printed.out)[name] for name in ("n_animals", "n_captures")] == [n_animals, n_captures]
