from sweep.inputs.files import fingerprints
from sweep.inputs.notes import collecting, collecting_records, note, note_on


def test_a_note_is_stored_with_the_file_that_is_its_subject(tmp_path):
    paths = [tmp_path / "first.csv", tmp_path / "second.csv"]
    for path in paths:
        path.write_text("1")
    with collecting_records() as records, collecting() as texts:
        note("This is about no file.")
        note_on(paths[1], "a row is odd.", line=3)
        note("This does not start with its file.", subject=paths[1])
    assert [each["notes"] for each in fingerprints(paths, records)] == [
        "This is about no file.",
        f"{paths[1]}, line 3: a row is odd.\nThis does not start with its file.",
    ]
    assert texts == [each.text for each in records]
