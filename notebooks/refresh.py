"""Run the chapters, or those named, and store them with a picture in place of each widget."""

import base64
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
WIDGET = "application/vnd.jupyter.widget-view+json"


def still(output):
    """A widget leaves its picture, and a progress bar leaves nothing."""
    if WIDGET not in output.get("data", {}):
        return output
    if picture := output.data.get("image/png"):
        output.data = {"image/png": picture, "text/plain": "A widget. Run the cell to use it."}
    return picture and output


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": HERE}}
    client = NotebookClient(notebook, resources=resources, record_timing=False, timeout=600)
    client.execute()
    # GitHub shows no widgets, and refuses a notebook whose widget state it cannot read.
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in map(still, cell.outputs) if out]
        if "readme" in cell.metadata.get("tags", ()):
            picture = base64.b64decode(cell.outputs[-1].data["image/png"])
            (HERE.parent / "docs" / "paths.png").write_bytes(picture)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for chapter in sys.argv[1:] or sorted(HERE.glob("*.ipynb")):
        refresh(chapter)
        print(chapter)
