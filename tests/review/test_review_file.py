"""A review file is checked whole before anything is fitted."""

import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.review.plan import read_review
from tests.published_triangles import published

SOURCES = 'sources = ["book.csv"]\n'
METHODS = '[methods]\npaid = { model = "mack" }\nbf = { model = "bornhuetter-ferguson" }\n'
WEIGHTS = "[weights]\npaid = 0.5\nbf = 0.5\n"
SOUND = SOURCES + METHODS + WEIGHTS


@pytest.fixture
def file(tmp_path, monkeypatch):
    cells = published("raa", "genins").to_frame().rename(columns={"cumulative": "paid"}).assign(premium=1e7)
    cells[["triangle", "origin", "development", "paid", "premium"]].to_csv(tmp_path / "book.csv", index=False)
    monkeypatch.setattr(slr.Blend, "forecast", lambda *_: pytest.fail("fitted"))
    return tmp_path / "review.toml"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sede = 1\n" + SOUND, "review.toml: There is no key 'sede'. Did you mean seed?"),
        ("model_error = 20\n" + SOUND, "review.toml: model_error is an sd as a share of the reserve"),
        ('model_error = "niac"\n' + SOUND, "review.toml: The model error 'niac' is not naic or a number"),
        ("draws = -1\n" + SOUND, "review.toml: draws"),
        (METHODS + WEIGHTS, "There are no sources"),
        ('sources = ["gone.csv"]\n' + METHODS + WEIGHTS, "review.toml, [sources]: "),
        (
            METHODS + WEIGHTS + '[[sources]]\nsource = "book.csv"\ngrian = "year"',
            "[sources.1]: There is no key 'grian'",
        ),
        (SOURCES, "There is no method"),
        (SOURCES + '[methods.a]\nmodel = "os.system"', "[methods.a]: Unknown model"),
        (SOURCES + '[methods.a]\nmodel = "mack"\nlats = 3', "[methods.a]: There is no key 'lats'. Did you mean last?"),
        (SOURCES + METHODS, "raa has no weights"),
        (SOURCES + METHODS + "[weights]\npaid = 0.5\nbf = 0.4", "[weights]: "),
        (SOURCES + METHODS + '[weights]\n"..2009" = { paid = 1 }', "2010"),
        (SOUND + "[lines.ra.methods.paid]\nlast = 3", "[lines.ra]: No triangle is labelled ra. Did you mean raa?"),
        (SOUND + "[lines.raa.methods.pain]\nlast = 3", "[lines.raa.methods]: There is no method 'pain'"),
        (SOUND + '[lines.raa.methods.paid]\nexclude = ["1999:1"]', "[lines.raa.methods.paid]: "),
        (SOUND + "[lines.raa.methods.bf]\nloss_ratio = { 1999 = 0.7 }", "[lines.raa.methods.bf]: "),
        (SOUND + "[lines.raa.weights]\n1999 = { paid = 1 }", "[lines.raa.weights]: "),
        (SOUND + "[lines.raa.basis]\ndiscount = 3", "[lines.raa.basis]: The discount"),
        (SOUND + "[basis]\ncorrelation.raa.motor = 0.5", "[basis]: The correlation names motor"),
        (SOUND + "[basis]\nmargin = 75", "[basis]: "),
        (SOUND + '[basis]\ncomment.tail = "Why."', "[basis]: There is a comment on 'tail', which is not set here"),
        (SOURCES + '[methods.a]\nmodel = "mack"\ntail = true', "[methods.a]: tail is a number for mack"),
        (SOUND + "[lines.raa.methods.bf]\nloss_ratio = true", "[lines.raa.methods.bf]: loss_ratio is a number"),
        (SOUND + "[lines.raa.methods.paid]\nlats = 3", "[lines.raa.methods.paid]: There is no key 'lats'. Did you"),
        (SOUND + '[lines.raa.methods.paid]\nmodel = "glm"', "A method's model cannot differ by line"),
        (SOUND + '"2009..2005" = { paid = 1 }', "[weights]: The weights' range 2009..2005 runs backwards"),
        (SOUND + "[basis]\ncorrelation.raa.genins = [0.1, 0.2]", "[basis]: The correlation has [0.1, 0.2]"),
        (SOUND + '[lines]\ncomment = "Why."', "[lines]: A comment cannot stand here"),
        (SOUND + "[basis", "is not valid TOML"),
        (SOUND + "[basis\n", "Close the table's name"),
        (SOUND + "[weights]", "given twice"),
        (SOUND + "[lines.a/1]", "Put quotes round a key"),
        (SOUND + "2021.. = { paid = 1 }", "Put quotes round a key"),
        (SOUND + '"2021.." = { paid = 1,\nbf = 0 }', "on one line"),
        (SOUND + "[basis]\ndiscount = 3%", "as a decimal"),
        (SOUND + "[basis]\ndiscount = 0,03", "decimal point and no comma"),
        (SOUND + "[basis]\ndiscount = .03", "a digit on each side"),
        (SOUND + "[basis]\ndiscount = curve.csv # = 3%", "quotes round a text"),
        (SOUND + "[basis]\ndiscount: 0.03", "in place of the colon"),
        (SOUND + "learned = True", "small letters"),
        (SOUND + 'comment = "open\n', "Close the text"),
        ('sources = ["C:\\data\\book.csv"]', "single quotes"),
        *(
            (f"{key} = true\n" + SOUND, f"{key} must be a whole number")
            for key in ("draws", "seed", "chains", "warmup")
        ),
    ],
)
def test_a_mistake_gives_one_message_that_names_its_place(file, capsys, text, message):
    file.write_text(text)
    assert main(["review", str(file)]) == 2
    printed = capsys.readouterr()
    assert message in " ".join(printed.err.split())
    assert not printed.out
    assert not file.with_suffix("").exists()


def test_a_lines_options_replace_the_general_ones_key_by_key(file):
    general = '[methods.paid]\nmodel = "mack"\nlast = 5\ntail = 1.1\n'
    file.write_text(SOURCES + general + '[lines.raa.methods.paid]\nlast = 3\ncomment.last = "Faster."', "utf-8-sig")
    review = read_review(file)
    each = review.model.models["paid"].for_each(review.triangles)
    assert {label: (own.last, own.tail) for label, own in zip(review.triangles.labels, each, strict=True)} == {
        "raa": (3, 1.1),
        "genins": (5, 1.1),
    }
    assert review.judgements.iloc[-1].tolist() == ["raa", "method paid", "last = 3", "Faster."]


def test_an_option_that_is_a_switch_takes_true(file):
    file.write_text(SOURCES + '[methods.bf]\nmodel = "bornhuetter-ferguson"\nbenktander = true')
    assert read_review(file).model.models["bf"].benktander
