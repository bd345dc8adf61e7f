import pytest
from hypothesis import strategies as st


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Unlike `tmp_path`, one that a property may use for all its examples."""
    return tmp_path_factory.mktemp("a folder")


@pytest.fixture
def saved(folder):
    """Writes rows of cells as some person or spreadsheet might, drawing how from ``data``."""

    def save(data, name, rows, *, title=True):
        delimiter = data.draw(st.sampled_from(["\t", " ", ",", ";", ", "]))
        point = data.draw(st.sampled_from(".," if delimiter == ";" else "."))
        quote = data.draw(st.sampled_from(["", '"']))
        cells = [
            [f"{x:.9e}".replace(".", point) if isinstance(x, float) else x for x in row]
            for row in rows
        ]
        lines = [delimiter.join(f"{quote}{cell}{quote}" for cell in row) for row in cells]
        blank = data.draw(st.sampled_from(["", " ", delimiter * 2]))
        lines.insert(data.draw(st.integers(0, len(lines))), blank)
        if title:
            lines.insert(0, data.draw(st.sampled_from(["", "# note", "track x=1", "Our données"])))
        text = data.draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
        encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
        path = folder / name
        path.write_bytes(text.encode(encoding))
        return path

    return save
