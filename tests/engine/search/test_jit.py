from runpy import run_path

from engine.search.compiling import listening


def test_compiling_is_announced_and_happens_once(tmp_path):
    source, heard = tmp_path / "doubling.py", []
    source.write_text("from engine.search.jit import entry\n\n@entry\ndef double(n):\n    return 2 * n\n")
    with listening(heard.append):
        assert [run_path(str(source), run_name=__name__)["double"](4) for _ in range(2)] == [8, 8]
    assert heard == [True, False]
